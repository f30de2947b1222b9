/** Peers in the place of a control plane's etcd. */
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { spawnQuorate, until } from '../../cluster/harness.ts';
import type { ControlPlane, Host } from './kubeadm.ts';

/** Resolves once the probes of kubeadm's manifest pass. */
export function probed({ probeUrls }: Host) {
  const passes = async (url: string) => (await fetch(url)).ok;
  return until(async () => {
    await sleep(200);
    return (await Promise.all(probeUrls.map(passes))).every(Boolean);
  }, 60_000);
}

/** If the test fails, the end of the peer's log is printed. */
export function spawnPeer({ name, args }: Host) {
  const peer = spawnQuorate(['serve', ...args]);
  onTestFinished(({ task }) => {
    if (task.result?.state === 'fail') console.error(name, peer.output.stderr.slice(-3000));
  });
  return peer;
}

/** As `kubeadm init` and `kubeadm join` do: one founder, then each other host as a learner. */
export async function startPeers(plane: ControlPlane, hosts = plane.hosts) {
  const peers = new Map<Host, ReturnType<typeof spawnPeer>>();
  const etcdctl = plane.etcdctlAt(hosts[0]);
  for (const host of hosts) {
    const add = `member add ${host.name} --learner --peer-urls=${host.peerUrl}`;
    const id = peers.size > 0 && /Member +(\w+) added/.exec(await etcdctl(add))[1];
    peers.set(host, spawnPeer(host));
    await until(() => peers.get(host).output.stderr.includes('"serving"'));
    if (id) await until(() => etcdctl(`member promote ${id}`));
    await probed(host);
  }

  return {
    leader: () =>
      until(async () => {
        const statuses = await plane.etcdctlAt(...hosts).json('endpoint status');
        const leader = statuses.find(({ Status }) => Status.leader === Status.header.member_id);
        return hosts.find(({ clientUrl }) => clientUrl === leader.Endpoint);
      }),
    async kill(host: Host) {
      peers.get(host).child.kill('SIGKILL');
      await peers.get(host).exited;
    },
    async restart(host: Host) {
      peers.set(host, spawnPeer(host));
      await probed(host);
    },
  };
}
