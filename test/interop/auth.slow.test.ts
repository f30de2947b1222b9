import { expect, test } from 'vitest';
import { until } from '../cluster/harness.ts';
import { enableAuth, startSecureCluster } from '../security/cluster.ts';
import { etcdctlAt, startEtcd } from './harness.ts';

/** Each line is run with no login, or as the user that it starts with. */
const SCRIPT = `
  auth enable
  user add root:r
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
