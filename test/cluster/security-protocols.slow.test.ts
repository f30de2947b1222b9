import { expect, onTestFinished, test } from 'vitest';
import { LineClient } from '../../runtime/protocols/line/client.ts';
import { failureOf } from '../runtime/client/harness.ts';
import { STEADY, until } from './harness.ts';
import { ALICE, enableAuth, ROOT, startSecureCluster } from './security-harness.ts';

test('a cluster under TLS keeps strangers out of every protocol, and its secrets in', async () => {
  const { cluster, ca, client, https, run } = await startSecureCluster(2, STEADY);
  const [anonymous, root] = await Promise.all([client(), client(ROOT)]);
  const leader = await cluster.leader();
  const line = await LineClient.connect(cluster.endpoint(leader), 30_000, { ca });
  onTestFinished(() => line.close());
  const overheard = await anonymous.watch({ prefix: '' });
  const lease = await anonymous.lease(2);
  await anonymous.put('app/leased', '', { lease });
  await enableAuth(root);

  // What was open before is shut out, unless it can log in.
  await root.put('secret', 'hidden value');
  expect(await failureOf(anonymous.get('secret'))).toBe('RefusedError unauthenticated');
  expect(await failureOf(anonymous.put('secret', ''))).toBe('RefusedError unauthenticated');
  const heard = [];
  const listen = async () => {
    for await (const { key } of overheard) heard.push(String(key));
  };
  expect(await failureOf(listen())).toBe('RefusedError unauthenticated');
  expect(heard).not.toContain('secret');
  for (const command of ['get secret\n', 'put secret x\n']) {
    expect(String(await line.request(command))).toMatch(/^error: unauthenticated: .* no login/);
  }

  const wrong = await client({ ...ALICE, password: 'a wrong secret' }).catch((error) => error);
  expect(wrong.code).toBe('auth-failed');
  const alice = await client(ALICE);
  await alice.put('app/k', 'v');
  expect(await failureOf(alice.get('secret'))).toBe('RefusedError permission-denied');

  const login = { name: ALICE.user, password: ALICE.password };
  const { token } = JSON.parse((await https('/v3/auth/authenticate', login, {}, leader)).text);
  const get = (authorization) =>
    https('/v3/kv/range', { key: btoa('app/k') }, { authorization }, 1 - leader);
  expect((await get(token)).text).toContain(btoa('v'));
  expect((await get(`${token}x`)).text).toContain('invalid auth token');
  expect((await https('/admin/v1/snapshot', { local: true })).status).toBe(401);
  expect((await https('/admin/v1/handover', {}, { authorization: token })).status).toBe(403);
  expect(await run('role get app', ROOT)).toMatchObject({ stdout: 'readwrite prefix "app/"\n' });

  await root.auth.setPassword('alice', 'another secret');
  expect(await failureOf(alice.put('app/k', 'w'))).toBe('RefusedError auth-failed');
  expect((await get(token)).text).toContain('invalid auth token');
  await until(async () => (await root.get('app/leased')) === undefined);

  const pages = await Promise.all(['/health', '/status', '/metrics'].map((path) => https(path)));
  expect(pages.map(({ status }) => status)).toEqual([200, 200, 200]);
  const told = JSON.stringify([pages, cluster.logs, wrong.stack]);
  expect(told).toContain('dismissed a client');
  for (const secret of ['secret', 'hidden', 'alice', 'PRIVATE KEY', token]) {
    expect(told).not.toContain(secret);
  }
});
