import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createAuthority } from '../cluster/certificates.ts';
import {
  quorate,
  reservePorts,
  spawnQuorate,
  temporaryDirectory,
  until,
} from '../cluster/harness.ts';
import { etcd3At, etcdctlAt, spawnProgram, startEtcd, startRelay } from './harness.ts';

/** Members with the command line that kubeadm writes, for etcd or for a peer. */
async function kubeadm() {
  const { caFile, issue } = createAuthority();
  const hosts = ['127.0.0.1', '127.0.0.2'];
  const [server, peer, root] = ['server', 'peer', 'root'].map((name) => issue(name, { hosts }));
  const base = await reservePorts();
  const folder = temporaryDirectory();
  // Not in the order of their names, and no client port is next to its peer port.
  const peerUrl = (n, host = hosts[0]) => `https://${host}:${base + 9 - n}`;
  const clientUrl = (n, host = hosts[0]) => `https://${host}:${base + 20 + 2 * n}`;
  const flags = (n) => [
    `--advertise-client-urls=${clientUrl(n)}`,
    `--cert-file=${server.certFile}`,
    '--client-cert-auth=true',
    `--data-dir=${folder}/${n}`,
    '--experimental-initial-corrupt-check=true',
    '--experimental-watch-progress-notify-interval=5s',
    `--key-file=${server.keyFile}`,
    `--listen-client-urls=${hosts.map((host) => clientUrl(n, host))}`,
    `--listen-metrics-urls=http://127.0.0.1:${base + 30 + n}`,
    `--listen-peer-urls=${hosts.map((host) => peerUrl(n, host))}`,
    `--peer-cert-file=${peer.certFile}`,
    '--peer-client-cert-auth=true',
    `--peer-key-file=${peer.keyFile}`,
    `--peer-trusted-ca-file=${caFile}`,
    '--snapshot-count=10000',
    `--trusted-ca-file=${caFile}`,
  ];
  const member = (n, ...members) => [
    `--name=node-${n}`,
    `--initial-advertise-peer-urls=${peerUrl(n)}`,
    `--initial-cluster=${members.map((m) => `node-${m}=${peerUrl(m)}`)}`,
  ];
  const tls = [`--cacert=${caFile}`, `--cert=${root.certFile}`, `--key=${root.keyFile}`];
  return { folder, peerUrl, clientUrl, flags, member, tls };
}

async function serve(args, env = {}) {
  const peer = spawnQuorate(['serve', ...args], { env });
  await until(() => peer.output.stderr.includes('"serving"') || peer.child.exitCode !== null);
  expect(peer.output.stderr).toContain('"serving"');
  return peer;
}

test("kubeadm's command line founds a cluster, and what member add prints joins it", async () => {
  const { peerUrl, clientUrl, flags, member, tls } = await kubeadm();
  const [first] = await Promise.all([
    serve([...flags(0), ...member(0, 0, 1), '--election-timeout=500']),
    serve([...flags(1), ...member(1, 1, 0), '--election-timeout=500']),
  ]);
  expect(first.output.stderr.match(/ignoring --[a-z-]+/g)).toHaveLength(3);
  const etcdctl = etcdctlAt(clientUrl(1, '127.0.0.2'), ...tls);
  await until(() => etcdctl('put k v'));
  const voters = async () =>
    (await etcdctl.json('member list')).members
      .filter(({ isLearner }) => !isLearner)
      .map(({ name }) => name)
      .sort()
      .join();
  await until(async () => (await voters()) === 'node-0,node-1');

  // It is reached at the second address that it listens on.
  const printed = await etcdctl(`member add node-2 --peer-urls=${peerUrl(2, '127.0.0.2')}`);
  const variables = [...printed.matchAll(/^(ETCD_\w+)="(.*)"$/gm)].map((match) => match.slice(1));
  const env = Object.fromEntries(variables);
  const third = await serve([...flags(2), '--etcd-env'], env);
  await until(async () => (await voters()) === 'node-0,node-1,node-2');
  const listed = await quorate(['member', 'list', `--endpoints=${clientUrl(2)}`, ...tls]);
  expect(listed.stdout).toMatch(/NAME\n.*node-1\n.*node-0\n.*node-2\n/);

  // An upgrade by kubeadm leaves each member alone in its list.
  for (const { child } of [first, third]) child.kill();
  await Promise.all([first.exited, third.exited]);
  await Promise.all([
    serve([...flags(0), ...member(0, 0)]),
    serve([...flags(2), '--etcd-env'], env),
  ]);
  for (const n of [0, 2]) {
    expect(await until(() => etcdctlAt(clientUrl(n), ...tls)('get k'))).toBe('k\nv\n');
  }
});

test('a move from an etcd with TLS and users keeps keys, leases and roles', async () => {
  const { folder, clientUrl, flags, member, tls } = await kubeadm();
  const etcd = spawnProgram('etcd', [...flags(0), ...member(0, 0)]);
  const etcdctl = etcdctlAt(clientUrl(0), ...tls);
  await until(() => etcdctl('put app/a 1'));
  const [, lease] = (await etcdctl('lease grant 600')).split(' ');
  for (const command of [
    'put app/a 2',
    `put app/held x --lease ${lease}`,
    'put secret s',
    'role add reader',
    'role grant-permission reader read app/ --prefix',
    'user add ann:old',
    'user grant-role ann reader',
    'user add root:pw',
    'user grant-role root root',
    `snapshot save ${folder}/etcd.db`,
    'auth enable',
  ]) {
    await etcdctl(command);
  }
  const { kvs, header } = await etcdctl.json('get a --from-key');

  const file = join(folder, 'moved.snapshot');
  const save = (...more) =>
    quorate(['snapshot', 'save', file, `--from-etcd=${clientUrl(0)}`, ...tls, ...more]);
  const asIfOurs = ['snapshot', 'save', file, `--endpoints=${clientUrl(0)}`, ...tls];
  expect((await quorate([...asIfOurs, '--command-timeout=1ms'])).stderr).toContain('--from-etcd');
  expect(await save('--user=ann:old')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('root role'),
  });
  expect((await save()).stderr).toContain('Authentication stays on');
  const saved = await save('--user=root:pw');
  expect(saved.stdout).toContain(`revision ${header.revision}, with 3 keys, 1 leases`);
  expect(saved.stderr).toContain('the passwords of ann, which');
  etcd.child.kill('SIGKILL');
  await etcd.exited;

  const settings = [...member(0, 0), `--data-dir=${folder}/moved`];
  const wrong = await quorate(['snapshot', 'restore', `${folder}/etcd.db`, ...settings]);
  expect(wrong.stderr).toMatch(/etcd's own snapshot.*--from-etcd/);
  expect((await quorate(['serve', ...flags(0), ...member(0, 0)])).stderr).toContain("etcd's data");
  expect(await quorate(['snapshot', 'restore', file, ...settings])).toMatchObject({ code: 0 });
  await serve([...flags(0), ...settings]);

  const root = etcdctlAt(clientUrl(0), ...tls, '--user=root:pw');
  expect((await until(() => root.json('get a --from-key'))).kvs).toEqual(kvs);
  expect(await root(`lease timetolive ${lease} --keys`)).toMatch(/TTL\(600s\).*\[app\/held\]/);
  await root('user passwd ann --interactive=false', 'new\n');
  const ann = etcdctlAt(clientUrl(0), ...tls, '--user=ann:new');
  expect(await ann('get app/a')).toBe('app/a\n2\n');
  await expect(ann('get secret')).rejects.toThrow('permission denied');

  for (const revision of [2, header.revision, header.revision + 2]) {
    await expect(root(`watch secret --rev ${revision}`)).rejects.toThrow('compacted');
  }
  await root('put secret t');
  const watch = root.spawn(`watch secret --rev ${header.revision + 1}`);
  await until(() => watch.output.stdout === 'PUT\nsecret\nt\n');
});

test('a copy is of one revision, through writes, large values and lost connections', async () => {
  const endpoint = await startEtcd();
  const etcd = etcd3At(endpoint);
  const put = (key, value) => etcd.put(key).value(value).exec();
  await Promise.all(Array.from({ length: 400 }, (_, n) => put(`a/${n}`, `${n}`)));
  // The page that meets these has grown on the small ones, and is too large.
  for (let n = 0; n < 70; n++) await put(`b/${n}`, Buffer.alloc(2 ** 20, n));
  await put(Buffer.of(0xff, 0), '');
  const relay = await startRelay(endpoint);
  relay.cutAfterBytes = 5000;
  const folder = temporaryDirectory();
  const file = join(folder, 'copy');
  const saving = quorate(['snapshot', 'save', file, `--from-etcd=${relay.endpoint},${endpoint}`]);
  let isSaved = false;
  void saving.then(() => {
    isSaved = true;
  });
  await until(async () => (await put('z', 'moving')) && isSaved, 60_000);
  const { stdout, stderr } = await saving;
  expect(stderr).toContain('Not carried: the writes after');
  expect(readdirSync(folder)).toEqual(['copy']);

  const port = await reservePorts();
  const settings = [`--peers=127.0.0.1:${port}`, `--data-dir=${folder}/data`];
  await quorate(['snapshot', 'restore', file, ...settings]);
  await serve(settings);
  const copy = etcd3At(`127.0.0.1:${port + 1}`);
  const revision = Number(/revision (\d+)/.exec(stdout)[1]);
  const all = { key: Buffer.of(0), range_end: Buffer.of(0), keys_only: true };
  const { kvs } = await etcd.kv.range({ ...all, revision });
  expect((await until(() => copy.kv.range(all))).kvs).toEqual(kvs);
  expect((await copy.get('b/69').buffer()).equals(Buffer.alloc(2 ** 20, 69))).toBe(true);
});

test('a copy that reaches no etcd says so, and leaves nothing', async () => {
  const folder = temporaryDirectory();
  const from = `--from-etcd=127.0.0.1:${await reservePorts()}`;
  const outcome = await quorate([
    'snapshot',
    'save',
    `${folder}/f`,
    from,
    '--command-timeout=200ms',
  ]);
  expect(outcome).toMatchObject({ code: 4, stderr: expect.stringContaining('ECONNREFUSED') });
  expect(readdirSync(folder)).toEqual([]);
});
