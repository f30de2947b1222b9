import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/index.ts';
import { grpcAt, post } from '../runtime/protocols/etcd/client.ts';
import { quorate, startCluster, until } from './harness.ts';

const MOST = 4 * 2 ** 20;

test('flags raise the limits in every protocol, and a change at run time outlasts restarts', async () => {
  const flags = { maxRequestBytes: MOST, maxTxnOps: 10_240, quotaBackendBytes: 2 ** 30 };
  const cluster = await startCluster(3, flags);
  const endpoints = cluster.seats.map((seat) => cluster.endpoint(seat));
  const db = await connect(endpoints, { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  await until(async () => (await db.settings()).maxRequestBytes === MOST);
  const leader = await cluster.leader();
  const [follower, absent] = [(leader + 1) % 3, (leader + 2) % 3];
  await cluster.caughtUp(follower);
  await cluster.kill(absent);

  const value = Buffer.alloc(MOST - 1, 'v');
  const grpc = grpcAt(endpoints[follower]);
  const watch = await db.watch('a', { previous: true });
  await db.put('a', value);
  await db.put('a', value, { previous: true });
  expect(await grpc.ask('KV/Put', { key: 'b', value })).toHaveProperty('header');
  const json = { key: btoa('c'), value: value.toString('base64') };
  expect((await post(endpoints[follower], 'kv/put', json)).status).toBe(200);
  expect(await cluster.ask(`put d ${value}`)).toBe('');
  expect((await cluster.ask('get d')).length).toBe(value.length);
  const success = Array.from({ length: 10_240 }, (_, n) => ({ requestPut: { key: `t${n}` } }));
  expect((await grpc.ask('KV/Txn', { success })).responses).toHaveLength(10_240);
  expect(await grpc.ask('KV/Put', { key: 'bb', value })).toMatch(/request is too large/);
  let events = 0;
  for await (const event of watch) {
    expect(event.value.length).toBe(value.length);
    if (++events === 2) break;
  }

  const change = ['--quota-backend-bytes', '3GiB', '--auto-compaction-retention', '500ms'];
  const { stdout } = await quorate([
    'settings',
    '--endpoints',
    endpoints[leader],
    '--json',
    ...change,
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ quotaBytes: 3 * 2 ** 30, historyMs: 500 });
  await cluster.startPeer(absent);
  await cluster.caughtUp(absent);
  await cluster.kill(leader);
  await cluster.startPeer(leader);
  await until(async () => {
    const { revision, compactRevision } = await db.status();
    return compactRevision === revision;
  });
  expect(await db.settings()).toMatchObject({ quotaBytes: 3 * 2 ** 30, maxTxnOps: 10_240 });
  const all = { key: 'a', rangeEnd: 'e' };
  const { kvs } = await grpcAt(endpoints[absent]).ask('KV/Range', all);
  expect(kvs.map((entry) => value.equals(entry.value))).toEqual([true, true, true, true]);
}, 90_000);
