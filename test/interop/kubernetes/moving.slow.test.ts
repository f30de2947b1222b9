/** A live Kubernetes moves from three members of etcd, by the very commands of the guide. */
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { MAIN, until } from '../../cluster/harness.ts';
import { blocksOf } from '../../package/docs/pages.ts';
import { spawnProgram } from '../harness.ts';
import { apiOf } from './api-server.ts';
import { startInformer } from './informer.ts';
import { type ControlPlane, type Host, planControlPlane, withFlags } from './kubeadm.ts';
import { createObjects } from './objects.ts';
import { probed, spawnPeer } from './peers.ts';

const [SAVE, RESTORE, CHECK] = blocksOf('docs/guides/moving-from-etcd.md', 'sh');
const EVENTS = '/api/v1/namespaces/default/events';

/** Runs a block of the guide with this host's paths and addresses in place of the example's. */
async function follow(block: string, { pki, initialCluster }: ControlPlane, host: Host) {
  const places = {
    '/etc/kubernetes/pki/etcd': `${pki}/etcd`,
    '/root/etcd.snapshot': `${host.root}/etcd.snapshot`,
    '/var/lib/quorate': `${host.root}/quorate`,
    'https://127.0.0.1:2379': host.localUrl,
    'a=https://10.0.0.1:2380,b=https://10.0.0.2:2380,c=https://10.0.0.3:2380': initialCluster,
    a: host.name,
  };
  const script = block.replace(/\S+/g, (word) => {
    if (Object.hasOwn(places, word)) return places[word];
    if (/[/:]/.test(word)) throw new Error(`the guide names ${word}, which has no place here`);
    return word;
  });
  const env = { NODE: process.execPath, MAIN };
  const command = `quorate() { "$NODE" "$MAIN" "$@"; }\n${script}`;
  const outcome = await spawnProgram('bash', ['-ec', command], { env, input: '' }).exited;
  expect(outcome.code, outcome.stderr).toBe(0);
  return outcome.stdout + outcome.stderr;
}

test('Kubernetes moves from etcd by the guide, and no watcher misses a change unawares', async () => {
  const plane = await planControlPlane();
  const { hosts } = plane;
  const etcdctl = plane.etcdctlAt(...hosts);
  // They are founded together, since etcd makes each newcomer wait for 5 s.
  const founding = [`--initial-cluster=${plane.initialCluster}`, '--initial-cluster-state=new'];
  const members = hosts.map(({ args }) => {
    // kubeadm 1.34 writes these two for etcd 3.6.
    const known = args.filter((arg) => !/^--(feature-gates|watch-progress-notify)/.test(arg));
    return spawnProgram('etcd', withFlags(known, ...founding));
  });
  await Promise.all(hosts.map(probed));
  const api = apiOf(plane);
  // Secrets are watched through the server's cache, and ConfigMaps at the store itself.
  const flags = ['--watch-cache-sizes=configmaps#0', '--etcd-compaction-interval=4s'];
  await api.start(...flags);
  const sizes = Array.from({ length: 48 }, (_, n) => [100, 2000, 20_000, 200_000][n % 4]);
  const kinds = await Promise.all(
    (['secrets', 'configmaps'] as const).map(async (resource) => {
      const objects = await createObjects(api, resource, sizes);
      const [current, behind] = [
        await startInformer(api, objects),
        await startInformer(api, objects),
      ];
      await behind.pause();
      const writers = objects.startWriters();
      await writers.make(40);
      await writers.stop();
      await current.expectToCatchUp(writers.acknowledged);
      return { objects, current, behind };
    }),
  );
  const event = { metadata: { name: 'leased' }, involvedObject: { namespace: 'default' } };
  const leased = await api.ask('POST', EVENTS, event);
  const compacted = async () => {
    await sleep(200);
    return Number(await etcdctl('get compact_rev_key --print-value-only'));
  };
  await until(compacted);

  await api.kill();
  const everything = () => etcdctl('get / --from-key --write-out=fields');
  const entriesIn = (fields: string) => fields.slice(fields.indexOf('"Key"'));
  const saved = await follow(SAVE, plane, hosts[0]);
  expect(saved).not.toContain('the writes after');
  const revision = Number(/at revision (\d+)/.exec(saved)[1]);
  const entries = entriesIn(await everything());
  for (const { child } of members) child.kill('SIGKILL');
  await Promise.all(members.map(({ exited }) => exited));
  for (const { root } of hosts.slice(1)) {
    copyFileSync(join(hosts[0].root, 'etcd.snapshot'), join(root, 'etcd.snapshot'));
  }
  await Promise.all(hosts.map((host) => follow(RESTORE, plane, host)));
  for (const host of hosts) {
    spawnPeer({ ...host, args: withFlags(host.args, `--data-dir=${host.root}/quorate`) });
  }
  await Promise.all(hosts.map(probed));
  // Each peer announces its client address just after it has a leader.
  await until(async () => {
    const members = await etcdctl('member list');
    return hosts.every(({ clientUrl }) => members.includes(clientUrl));
  });
  const health = await follow(CHECK, plane, hosts[0]);
  for (const { clientUrl } of hosts) expect(health).toContain(`${clientUrl} is healthy`);
  // Keys, values, revisions, versions and leases. A difference is too long to print.
  expect(entries).toContain('/registry/secrets/default/');
  expect(entriesIn(await everything()) === entries).toBe(true);
  await api.start(...flags);

  // Nothing has changed since the move, so only a 410 can bring the watcher that was behind up to date.
  for (const { objects, current, behind } of kinds) {
    behind.resume();
    await until(() => behind.expiries > 0 && current.expiries > 0);
    for (const informer of [current, behind]) await informer.expectToCatchUp();
    await objects.expectIntact();

    // Each writer's first update is conditional on a version that etcd gave.
    const writers = objects.startWriters();
    await writers.make(40);
    await writers.stop();
    expect(writers.failures).toEqual([]);
    expect(writers.acknowledged.every(({ version }) => version > revision)).toBe(true);
    for (const informer of [current, behind]) await informer.expectToCatchUp(writers.acknowledged);
  }

  expect(await api.ask('GET', `${EVENTS}/leased`)).toEqual(leased);
  const [, lease] = /"Lease" : (\d+)/.exec(
    await etcdctl('get /registry/events/default/leased -w fields'),
  );
  await etcdctl(`lease revoke ${BigInt(lease).toString(16)}`);
  await expect(api.ask('GET', `${EVENTS}/leased`)).rejects.toMatchObject({ status: 404 });
  // The compactor takes up where it left off at etcd.
  await until(async () => (await compacted()) > revision);
  expect(api.log()).not.toContain('compact failed');
}, 240_000);
