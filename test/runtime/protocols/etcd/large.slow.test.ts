import { expect, test } from 'vitest';
import { startPeer } from '../../client/harness.ts';
import { grpcAt, post } from './client.ts';

test('long ranges and long lists are whole', async () => {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  const apply = (body) => peer.run({ kind: 'command', body });
  for (let id = 1; id <= 10_050; id++) apply({ op: 'grant', id, ttlSeconds: 60 });
  for (let n = 0; n < 66; n++) {
    const key = String(n).padEnd(100_000, '.');
    apply({ op: 'put', key, value: Buffer.alloc(2 ** 20 - key.length), lease: 1 });
  }
  const all = { key: '\0', rangeEnd: '\0' };
  expect((await grpc.ask('KV/Range', { ...all, limit: 63 })).kvs.length).toBe(63);
  expect((await grpc.ask('KV/Range', all)).kvs.length).toBe(66);
  const json = await post(peer.endpoint, 'kv/range', { key: 'AA==', range_end: 'AA==' });
  expect((await json.json()).kvs.length).toBe(66);
  expect((await grpc.ask('Lease/LeaseTimeToLive', { ID: 1, keys: true })).keys.length).toBe(66);
  expect((await (await post(peer.endpoint, 'lease/leases', {})).json()).leases.length).toBe(10_050);

  let page = { next: { op: 'hash' } };
  while (page.next) page = peer.run({ kind: 'query', body: page.next }).result;
  expect((await grpc.ask('Maintenance/HashKV')).hash).toBe(page.hash);
  await expect.poll(() => peer.budget.unread.usedBytes).toBe(0);
});
