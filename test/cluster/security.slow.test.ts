import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { failureOf } from '../runtime/client/harness.ts';
import { watch } from '../runtime/inspector/stream.ts';
import { quorate, reservePorts, temporaryDirectory, until } from './harness.ts';
import { untilVoters } from './operations-harness.ts';
import { ALICE, enableAuth, ROOT, startSecureCluster } from './security-harness.ts';

test('the command line manages users and the cluster over TLS, and peers join with a login', async () => {
  const { cluster, run, client } = await startSecureCluster(3);
  const done = async (line, options = {}) => {
    const { code, stdout, stderr } = await run(line, { ...ROOT, ...options });
    expect(code, stderr).toBe(0);
    return stdout;
  };
  await done('user add root', { input: `${ROOT.password}\n` });
  await done('auth enable');
  await Promise.all([done('user add alice', { input: ALICE.password }), done('role add app')]);
  await done('role grant-permission app readwrite quorate-bench/ --prefix');
  await done('user grant-role alice app');
  expect(await done('user get alice', ALICE)).toBe('app\n');
  expect(await done('status', { user: '' })).toContain('leader');
  const bench = await done(
    'bench --keys 50 --clients 4 --warm-up 0s --duration 500ms --json',
    ALICE,
  );
  expect(JSON.parse(bench).operations).toBeGreaterThan(0);

  const save = `snapshot save ${join(temporaryDirectory(), 'backup')}`;
  const refusals = [
    ['member remove 2', {}, 'log in'],
    ['member remove 2', ALICE, 'permission denied'],
    ['get k', { ...ROOT, password: 'wrong' }, 'login failed'],
    [`${save} --local`, ALICE, 'permission denied'],
    ['get k', { user: 'root' }, 'QUORATE_PASSWORD'],
  ];
  for (const [line, login, complaint] of refusals) {
    expect((await run(line, login)).stderr).toContain(complaint);
  }
  expect(await run(save, ALICE)).toMatchObject({
    code: 1,
    stderr: expect.not.stringContaining('quorum'),
  });
  await done(save);

  await expect(cluster.join()).rejects.toThrow();
  expect(JSON.stringify(cluster.logs)).toMatch(/Could not join.*log in/);
  await cluster.startPeer(3, ROOT);
  await untilVoters(cluster, 3, [0, 1, 2, 3]);
  await cluster.kill(1);
  rmSync(cluster.dataDir(1), { recursive: true });
  await cluster.startPeer(1, { replace: true, ...ROOT });
  await untilVoters(cluster, 1, [0, 1, 2, 3]);

  // The accounts came to the new peer with the rest of the state.
  await until(async () => (await run('handover 1', ROOT)).code === 0);
  const alice = await client(ALICE);
  expect(await alice.count({ prefix: 'quorate-bench/' })).toBe(50);
  expect(await failureOf(alice.get('k'))).toBe('RefusedError permission-denied');

  await Promise.all([0, 2, 3].map((seat) => cluster.kill(seat)));
  await done(`${save} --local`);
  expect(JSON.stringify(cluster.logs)).not.toContain('secret');
}, 240_000);

test('an embedded peer is trusted, and its machine is guarded from the network', async () => {
  const { connect, startNode } = await import('../../dist/runtime/index.js');
  const machine = join(temporaryDirectory(), 'echo.mjs');
  writeFileSync(machine, 'export const apply = (command) => command;');
  const address = `127.0.0.1:${await reservePorts()}`;
  const node = await startNode({ address, machine, durability: 'memory' });
  onTestFinished(() => node.close());
  await enableAuth(node);
  await node.put('k', 'v');
  expect(await node.submit('mine')).toBe('mine');
  expect(await failureOf(connect(node.endpoint))).toBe('RefusedError unauthenticated');
  const alice = await connect(node.endpoint, ALICE);
  onTestFinished(() => alice.close());
  expect(await failureOf(alice.submit('hers'))).toBe('RefusedError permission-denied');
  await node.auth.grantPermission('app', 'write', 'quorate/machine');
  expect(await alice.submit('hers')).toBe('hers');
});

test('the inspector shows no account, and nothing that a user has written', async () => {
  const port = await reservePorts();
  const { client } = await startSecureCluster(1, { inspect: `${port}`, inspectValues: true });
  const { hello, steps } = await watch(`http://127.0.0.1:${port}/`);
  const root = await client(ROOT);
  await enableAuth(root);
  await (await client(ALICE)).put('app/hidden', 'hidden');
  await root.auth.disable();
  await (await client()).put('public', 'v');
  await until(() => JSON.stringify(steps).includes('put public=v'));
  expect(JSON.stringify([hello, steps])).not.toMatch(/secret|hidden|alice|"hash"|PRIVATE/);
});

test('serve refuses an open address before it makes anything', async () => {
  const dataDir = join(temporaryDirectory(), 'data');
  const { code, stderr } = await quorate([
    'serve',
    `--peers=127.0.0.1:${await reservePorts()}`,
    '--listen-client-urls=192.0.2.1:2379',
    `--data-dir=${dataDir}`,
  ]);
  expect([code, stderr, existsSync(dataDir)]).toEqual([
    2,
    expect.stringContaining('--insecure'),
    false,
  ]);
});
