/** The certificates and command lines that kubeadm writes for three hosts, moved to loopback. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { reservePorts, temporaryDirectory } from '../../cluster/harness.ts';
import { etcdctlAt, runProgram } from '../harness.ts';

const NAMES = ['a', 'b', 'c'];
/** kubeadm refuses loopback. This one is reserved for examples, and is replaced before any use. */
const PLACEHOLDER = '192.0.2.1';

export type ControlPlane = Awaited<ReturnType<typeof planControlPlane>>;
export type Host = ControlPlane['hosts'][number];

/** Replaces each flag of the same name, or else adds it. */
export function withFlags(args: readonly string[], ...flags: string[]) {
  const nameOf = (flag: string) => flag.split('=')[0];
  return [...args.filter((arg) => !flags.map(nameOf).includes(nameOf(arg))), ...flags];
}

/** Writes files and starts nothing. */
export async function planControlPlane() {
  const folder = temporaryDirectory();
  const pki = join(folder, 'pki');
  const addresses = NAMES.map((_, n) => `127.0.0.${n + 2}`);
  const { etcd, apiServer } = await runKubeadm(folder, pki, addresses);
  const firstPort = await reservePorts();
  const members = [];

  const hosts = NAMES.map((name, n) => {
    const [clientPort, peerPort, probePort] = [0, 1, 2].map((each) => firstPort + 3 * n + each);
    const ports = { 2379: clientPort, 2380: peerPort, 2381: probePort };
    const peerUrl = `https://${addresses[n]}:${peerPort}`;
    const moved = etcd.command
      .slice(1)
      .map((arg) =>
        arg.replaceAll(PLACEHOLDER, addresses[n]).replace(/(?<=:)23\d\d/g, (port) => ports[port]),
      );
    members.push(`${name}=${peerUrl}`);
    const root = join(folder, name);
    mkdirSync(root);
    return {
      name,
      /** For this host's own files. */
      root,
      peerUrl,
      clientUrl: `https://${addresses[n]}:${clientPort}`,
      localUrl: `https://127.0.0.1:${clientPort}`,
      probeUrls: [etcd.startupProbe, etcd.livenessProbe, etcd.readinessProbe].map(
        ({ httpGet }) => `http://${httpGet.host}:${probePort}${httpGet.path}`,
      ),
      /** etcd's. `kubeadm join` lists the members so far, and says that the cluster exists. */
      args: withFlags(
        moved,
        `--name=${name}`,
        `--data-dir=${root}/etcd`,
        `--initial-cluster=${members}`,
        ...(n > 0 ? ['--initial-cluster-state=existing'] : []),
      ),
    };
  });

  const tls = [
    `--cacert=${pki}/etcd/ca.crt`,
    `--cert=${pki}/etcd/healthcheck-client.crt`,
    `--key=${pki}/etcd/healthcheck-client.key`,
  ];
  return {
    folder,
    pki,
    hosts,
    initialCluster: members.join(),
    etcdctlAt: (...some: { clientUrl: string }[]) =>
      etcdctlAt(
        some.map(({ clientUrl }) => clientUrl),
        ...tls,
      ),
    apiServerPort: firstPort + 3 * NAMES.length,
    apiServerArgs: withFlags(
      apiServer.command.slice(1),
      `--etcd-servers=${hosts.map(({ clientUrl }) => clientUrl)}`,
      `--secure-port=${firstPort + 3 * NAMES.length}`,
      '--bind-address=127.0.0.1',
      '--advertise-address=127.0.0.1',
      // The others refuse to advertise loopback.
      '--endpoint-reconciler-type=none',
    ),
  };
}

/** Gives the containers of the two static pods. With a version given, kubeadm looks nothing up. */
async function runKubeadm(folder: string, pki: string, addresses: string[]) {
  const version = (await runProgram('kubeadm', ['version', '--output=short'])).trim();
  const documents = [
    {
      kind: 'InitConfiguration',
      localAPIEndpoint: { advertiseAddress: PLACEHOLDER },
      nodeRegistration: { name: NAMES[0], criSocket: `unix://${folder}/absent.sock` },
    },
    {
      kind: 'ClusterConfiguration',
      kubernetesVersion: version,
      certificatesDir: pki,
      encryptionAlgorithm: 'ECDSA-P256',
      apiServer: { certSANs: ['127.0.0.1'] },
      etcd: {
        local: { dataDir: `${folder}/etcd`, serverCertSANs: addresses, peerCertSANs: addresses },
      },
    },
  ].map((each) => JSON.stringify({ apiVersion: 'kubeadm.k8s.io/v1beta4', ...each }));
  const config = join(folder, 'kubeadm.yaml');
  writeFileSync(config, documents.map((each) => `---\n${each}\n`).join(''));
  // A dry run writes its manifests there, rather than among the system's.
  const env = { KUBEADM_INIT_DRYRUN_DIR: folder };
  for (const phase of ['certs all', 'etcd local --dry-run', 'control-plane apiserver --dry-run']) {
    const args = ['init', 'phase', ...phase.split(' '), `--config=${config}`];
    await runProgram('kubeadm', args, { env });
  }
  const containerOf = (pod: string) =>
    parse(readFileSync(join(folder, `${pod}.yaml`), 'utf8')).spec.containers[0];
  return { etcd: containerOf('etcd'), apiServer: containerOf('kube-apiserver') };
}
