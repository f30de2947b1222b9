import { expect, test } from 'vitest';
import { HIGHEST_LIMITS } from '../../../machines/state/kv/limits.ts';
import { connectLine } from '../../cluster/harness.ts';
import { collect, failureOf, startPeer } from '../client/harness.ts';
import { grpcAt, post } from './etcd/client.ts';

const value = Buffer.alloc(HIGHEST_LIMITS.maxRequestBytes - 1, 'v');

async function start() {
  const peer = await startPeer();
  peer.kv.store.upgrade(2);
  const db = await peer.connect({ timeoutMs: 30_000 });
  return { peer, db, grpc: grpcAt(peer.endpoint) };
}

test('every protocol takes the largest request once the limit is raised, and no larger', async () => {
  const { peer, db, grpc } = await start();
  const line = await connectLine(peer.endpoint);
  const json = (key) =>
    post(peer.endpoint, 'kv/put', { key: btoa(key), value: value.toString('base64') });
  expect(await failureOf(db.put('a', value))).toBe('RefusedError request-too-large');
  expect(await db.configure(HIGHEST_LIMITS)).toMatchObject(HIGHEST_LIMITS);

  const watch = await db.watch('a', { previous: true });
  await db.put('a', value);
  expect((await db.put('a', value, { previous: true })).previous.value.length).toBe(value.length);
  expect((await collect(watch, 2)).map((event) => value.equals(event.value))).toEqual([true, true]);
  expect(await grpc.ask('KV/Put', { key: 'b', value })).toHaveProperty('header');
  expect((await json('c')).status).toBe(200);
  expect(await line.ask(`put d ${value}`)).toBe('');
  expect((await line.ask('get d')).length).toBe(value.length);

  expect(await failureOf(db.put('aa', value))).toBe('RefusedError request-too-large');
  expect(await grpc.ask('KV/Put', { key: 'bb', value })).toMatch(/request is too large/);
  expect((await json('cc')).status).toBe(400);
  expect(await line.ask(`put dd ${value}`)).toMatch(/^error: too-large/);
  const { kvs } = await grpc.ask('KV/Range', { key: 'a', rangeEnd: 'e' });
  expect(kvs.map((entry) => value.equals(entry.value))).toEqual([true, true, true, true]);
});

test('every protocol takes the longest transaction', async () => {
  const { peer, db, grpc } = await start();
  const { maxTxnOps } = await db.configure(HIGHEST_LIMITS);
  const keys = Array.from({ length: maxTxnOps }, (_, n) => `k${n}`);
  const native = await db.transaction({
    success: keys.map((key) => ({ op: 'put', key, value: '' })),
  });
  const success = keys.map((key) => ({ requestPut: { key } }));
  const { responses } = await grpc.ask('KV/Txn', { success });
  const text = keys.map((key) => ({ request_put: { key: btoa(key) } }));
  const json = await (await post(peer.endpoint, 'kv/txn', { success: text })).json();
  expect([native.results, responses, json.responses].map(({ length }) => length)).toEqual(
    Array(3).fill(maxTxnOps),
  );
  expect(await grpc.ask('KV/Txn', { success: [...success, { requestPut: { key: 'z' } }] })).toMatch(
    /too many operations/,
  );
});
