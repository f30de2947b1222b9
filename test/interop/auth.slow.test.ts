import { once } from 'node:events';
import {
  EtcdAuthenticationFailedError,
  EtcdLockFailedError,
  EtcdPermissionDeniedError,
  EtcdRoleExistsError,
} from 'etcd3';
import { expect, test } from 'vitest';
import { until } from '../cluster/harness.ts';
import { ALICE, enableAuth, ROOT, startSecureCluster } from '../cluster/security-harness.ts';
import { etcd3At, etcdctlAt, runProgram, startEtcd, startRelay } from './harness.ts';

/** Each line is run with no login, or as the user that it starts with. */
const SCRIPT = `
  auth status
  auth enable
  user add root:r
  auth status
  user add root:r
  auth enable
  get k
  alice:a get k
  root:r user add alice:a
  alice:wrong get k
  nobody:a get k
  root:r user add :x
  root:r role add app
  root:r role add app
  root:r role add
  root:r user grant-role alice absent
  root:r user grant-role absent app
  root:r user grant-role alice app
  root:r role grant-permission app readwrite app/ --prefix
  root:r role grant-permission app read a c
  root:r role grant-permission app read c e
  root:r role grant-permission app write w
  root:r role grant-permission app read z --from-key
  root:r role grant-permission absent read k
  root:r role get app
  root:r role get absent
  root:r role list
  root:r user list
  root:r user get alice --detail
  root:r user get absent
  alice:a user get alice
  alice:a user get root
  alice:a role get app
  alice:a user list
  alice:a role add mine
  alice:a auth disable
  alice:a put app/k v
  alice:a put b v
  alice:a put w v
  alice:a put w v --prev-kv
  alice:a get w
  alice:a get b d
  alice:a get b f
  alice:a get zz --from-key
  alice:a del app/ --prefix --prev-kv
  alice:a del a b
  alice:a member add new --peer-urls http://127.0.0.1:9
  root:r role revoke-permission app a
  root:r role revoke-permission app a c
  alice:a get b
  root:r user revoke-role alice root
  root:r user revoke-role root root
  root:r user delete root
  root:r role delete root
  root:r role delete app
  root:r user get alice
  root:r user delete alice
  root:r user delete alice
  root:r auth disable
  get w
  root:wrong get w`;

/** What each line prints, or its error with the status code, less what the client logs. */
async function transcriptAt(endpoint: string, ...flags: string[]) {
  const transcript = [];
  for (const line of SCRIPT.trim().split(/\n */)) {
    const [, login, command] = /^(?:(\w+:\w+) )?(.*)/.exec(line);
    const etcdctl = etcdctlAt(endpoint, '--dial-timeout=30s', '--command-timeout=30s', ...flags);
    const words = command === 'role add' ? ['role', 'add', ''] : command.split(' ');
    const complaint = ({ message }) => [
      /code = \w+/.exec(message)?.[0],
      /Error: .*/.exec(message)[0],
    ];
    transcript.push([
      line,
      await etcdctl(login ? [`--user=${login}`, ...words] : words).catch(complaint),
    ]);
  }
  return transcript;
}

test("etcdctl's user, role and auth commands answer over TLS as they do at etcd", async () => {
  const [{ cluster, caFile }, etcd] = await Promise.all([startSecureCluster(3), startEtcd()]);
  const follower = cluster.endpoint(((await cluster.leader()) + 1) % 3);
  const [ours, theirs] = await Promise.all([
    transcriptAt(`https://${follower}`, `--cacert=${caFile}`),
    transcriptAt(etcd),
  ]);
  expect(ours).toEqual(theirs);
  expect(String(ours)).toContain('code = PermissionDenied');
}, 240_000);

test("a certificate's common name is etcdctl's user, and its watch ends with its permission", async () => {
  const { cluster, caFile, issue, client } = await startSecureCluster(1, { isMutual: true });
  const root = await client({ tls: issue('root').tls });
  await enableAuth(root);
  const as = (name) => {
    const { certFile, keyFile } = issue(name);
    const flags = [`--cacert=${caFile}`, `--cert=${certFile}`, `--key=${keyFile}`];
    return etcdctlAt(`https://${cluster.endpoint(0)}`, ...flags);
  };
  const alice = as('alice');
  expect(await alice('put app/k first')).toBe('OK\n');
  expect(await alice('member list')).toContain(`https://${cluster.endpoint(0)}`);
  await expect(as('nobody')('get app/k')).rejects.toThrow('permission denied');
  for (const command of ['put k v', 'compaction 2', 'defrag', 'endpoint hashkv']) {
    await expect(alice(command)).rejects.toThrow('permission denied');
  }
  await expect(alice(`snapshot save ${caFile}.snapshot`)).rejects.toThrow('permission denied');
  expect(await as('root')(`snapshot save ${caFile}.snapshot`)).toContain('saved');

  const { output, exited } = alice.spawn('watch app/k --rev 1');
  await until(() => output.stdout.includes('first'));
  await root.auth.revokeRole('alice', 'app');
  await root.put('app/k', 'second');
  const { stdout, stderr } = await exited;
  expect([stdout, stderr]).toEqual([
    'PUT\napp/k\nfirst\n',
    expect.stringContaining('canceled by the server'),
  ]);
});

test("etcd3's roles, and its other interfaces as a user, over TLS that is cut midway", async () => {
  const { cluster, ca } = await startSecureCluster(3);
  const relay = await startRelay(cluster.endpoint(((await cluster.leader()) + 1) % 3));
  const connect = (endpoint: string, login = undefined) =>
    etcd3At(`https://${endpoint.replace('127.0.0.1', 'localhost')}`, {
      credentials: { rootCertificate: Buffer.from(ca) },
      auth: login && { username: login.user, password: login.password },
    });
  const anonymous = connect(cluster.endpoint(0));
  await (await anonymous.user('root').create(ROOT.password)).addRole('root');
  const role = await anonymous.role('app').create();
  await expect(role.create()).rejects.toThrow(EtcdRoleExistsError);
  const permission = { permission: 'Readwrite', range: anonymous.range({ prefix: 'app/' }) };
  await role.grant(permission);
  await role.addUser(await anonymous.user('alice').create(ALICE.password));
  await anonymous.auth.authEnable();

  const root = connect(cluster.endpoint(0), ROOT);
  expect(await root.role('app').permissions()).toEqual([permission]);
  expect((await root.getUsers()).map(({ name }) => name)).toEqual(['alice', 'root']);
  const guessing = connect(relay.endpoint, { ...ALICE, password: 'wrong' });
  await expect(guessing.get('app/n').string()).rejects.toThrow(EtcdAuthenticationFailedError);
  const alice = connect(relay.endpoint, ALICE);
  await expect(alice.get('other').string()).rejects.toThrow(EtcdPermissionDeniedError);
  await expect(alice.watch().key('other').create()).rejects.toThrow(EtcdPermissionDeniedError);

  const space = alice.namespace('app/');
  const seen = [];
  const watcher = await space.watch().key('n').create();
  watcher.on('put', ({ value }) => seen.push(Number(value)));
  const lease = space.lease(60);
  await lease.put('alive').value('yes');
  const lock = await space.lock('mutex').ttl(60).acquire();
  const campaign = space.election('office', 60).campaign('alice');
  await once(campaign, 'elected');
  // After each cut, etcd3 leaves the host alone for 5 s.
  for (let n = 1; n <= 2; n++) {
    relay.cut();
    await root.put('app/n').value(2 * n - 1);
    await until(() => space.get('n').exists());
    await space.stm().transact(async (tx) => tx.put('n').value((await tx.get('n').number()) + 1));
  }
  await until(() => seen.length >= 4);
  expect(seen).toEqual([1, 2, 3, 4]);
  await expect(root.namespace('app/').lock('mutex').acquire()).rejects.toThrow(EtcdLockFailedError);
  await watcher.cancel();
  await lock.release();
  await campaign.resign();
  await lease.revoke();

  // This voids her token, so the client has to log in again.
  await root.user('alice').setPassword(ALICE.password);
  expect(await space.getAll().strings()).toEqual({ n: '4' });
  await root.role('app').revoke(permission);
  await expect(space.get('n').string()).rejects.toThrow(EtcdPermissionDeniedError);
});

const PATRONI_CLIENT = `
import json, sys, time
from patroni.dcs.etcd import DnsCachingResolver
from patroni.dcs.etcd3 import Etcd3Client, PermissionDenied
client = Etcd3Client(json.loads(sys.argv[1]), DnsCachingResolver())
first = client._token
client.put('app/k', 'v')
time.sleep(3.5)
print(client.range('app/k')['count'], client._token != first)
try:
    client.put('other', 'v')
except PermissionDenied:
    print('denied')`;

test("Patroni's client logs in over TLS, and again when its token has expired", async () => {
  const { cluster, caFile, client } = await startSecureCluster(1, { authTokenTtlSeconds: 3 });
  await enableAuth(await client());
  const [host, port] = cluster.endpoint(0).split(':');
  const login = { username: ALICE.user, password: ALICE.password };
  const settings = {
    host,
    port: Number(port),
    protocol: 'https',
    ca_cert: caFile,
    retry_timeout: 30,
    ...login,
  };
  const args = ['-c', PATRONI_CLIENT, JSON.stringify(settings)];
  expect(await runProgram('/usr/bin/python3', args)).toBe('1 True\ndenied\n');
});
