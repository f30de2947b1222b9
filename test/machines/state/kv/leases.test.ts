import { beforeEach, expect, test, vi } from 'vitest';
import { readHead, writeHead } from '../../../../machines/state/kv/head.ts';
import { MAX_TTL_SECONDS, MIN_TTL_SECONDS } from '../../../../machines/state/kv/limits.ts';
import { openKv } from './harness.ts';

let kv;
beforeEach(async () => {
  kv = await openKv();
});

const grant = (id, ttlSeconds = 10) => kv.apply({ op: 'grant', id, ttlSeconds }).lease;
const expire = ({ id, renewal }) => kv.apply({ op: 'expire', id, renewal });

test('every 64-bit id is kept, as a number if a number can hold it', () => {
  const safe = [1, -1, 2 ** 31, 2 ** 32, -(2 ** 32) - 1, 2 ** 53 - 1, 1 - 2 ** 53];
  for (const id of [...safe, 2n ** 53n, -(2n ** 53n), 2n ** 63n - 1n, -(2n ** 63n)]) {
    expect(grant(BigInt(id)).id).toBe(id);
    expect(kv.refusal({ op: 'grant', id, ttlSeconds: 10 })).toBe('lease-exists');
    kv.put('k', '', { lease: BigInt(id) });
    expect(kv.get('k').lease).toBe(id);
    const compare = [{ key: 'k', target: 'lease', is: '=', operand: BigInt(id) }];
    expect(kv.query({ op: 'txn', compare }).succeeded).toBe(true);
  }
});

test('a chosen id is never one that is taken, or was chosen before', () => {
  const first = grant().id;
  kv.apply({ op: 'revoke', id: first });
  const taken = grant(first + 2).id;
  expect(new Set([first, taken, grant().id, grant(0).id]).size).toBe(4);
});

test('a short TTL is raised, and a long one refused', () => {
  expect(grant(1, -5).ttlSeconds).toBe(MIN_TTL_SECONDS);
  grant(2, MAX_TTL_SECONDS);
  expect(kv.query({ op: 'lease', id: 2 }).lease.ttlSeconds).toBe(MAX_TTL_SECONDS);
  expect(kv.refusal({ op: 'grant', ttlSeconds: MAX_TTL_SECONDS + 1 })).toBe('ttl-too-large');
});

test('revoking deletes, in one revision, the keys that are still attached', () => {
  grant(1);
  for (const key of 'abcd') kv.put(key, '', { lease: 1 });
  kv.put('b');
  kv.apply({ op: 'delete', key: 'c' });
  kv.put('c');
  expect(kv.query({ op: 'lease', id: 1, keys: true }).keys).toEqual(['a', 'd']);
  expect(kv.apply({ op: 'revoke', id: 1 })).toEqual({ revision: 9, deleted: 2 });
  expect(kv.keys()).toEqual(['b', 'c']);
  expect(kv.refusal({ op: 'revoke', id: 1 })).toBe('lease-not-found');
  expect(kv.refusal({ op: 'put', key: 'a', lease: 1 })).toBe('lease-not-found');
});

test('attached keys come in pages', () => {
  grant(1);
  const keys = [...'abcde'].map((letter) => letter.repeat(2 ** 20));
  for (const key of keys) kv.put(key, '', { lease: 1 });
  const first = kv.query({ op: 'lease', id: 1, keys: true });
  const rest = kv.query({ op: 'lease', id: 1, keys: true, from: `${first.keys.at(-1)}\0` });
  expect([first.keys.length, first.more, rest.keys.length, rest.more]).toEqual([4, true, 1, false]);
});

test('an expiry is void once the lease has been renewed or granted again', () => {
  const granted = grant(1);
  kv.put('k', '', { lease: 1 });
  const renewed = kv.apply({ op: 'renew', id: 1 }).lease;
  expect(expire(granted)).toEqual({ revision: 2, deleted: 0, expired: false });
  expect(expire(renewed)).toEqual({ revision: 3, deleted: 1, expired: true });
  expect(kv.apply({ op: 'renew', id: 1 })).toEqual({ revision: 3 });

  grant(1);
  kv.apply({ op: 'renew', id: 1 });
  expect([expire(granted).expired, expire(renewed).expired]).toEqual([false, false]);
});

test('ids and renewals of any size are stored big-endian', () => {
  const hex = (key) => Buffer.from(key.slice(2), 'latin1').toString('hex');
  const rows = (table) => [...kv.store.keys(table, `${table}\u0100`)].map(hex);
  writeHead(kv.store, { ...readHead(kv.store), renewals: 0x0102_ffff_fffe });
  for (const id of [-2, 2 ** 52 + 0x80, -(2n ** 63n) + 1n]) grant(id);
  expect(rows('kl')).toEqual(['0010000000000080', '8000000000000001', 'fffffffffffffffe']);
  expect(rows('kr')).toEqual(['0102ffffffff', '010300000000', '010300000001']);
});

test.each([
  [1, ['kl', 'kr']],
  [2, ['kr']],
])('at feature level %i a renewal deletes rows of %j', (level, tables) => {
  kv.store.upgrade(level);
  grant(1);
  const deleted = vi.spyOn(kv.store, 'delete');
  const { lease } = kv.apply({ op: 'renew', id: 1 });
  expect(deleted.mock.calls.map(([key]) => key.slice(0, 2))).toEqual(tables);
  expect(kv.query({ op: 'leases' }).leases).toEqual([lease]);
});

test('a waiter whose lease has expired fails a check of its fencing token', () => {
  const lease = grant(1);
  const token = kv.put('lock/1', '', { lease: 1 }).revision;
  const compare = [{ key: 'lock/1', target: 'createRevision', is: '=', operand: token }];
  expect(kv.query({ op: 'txn', compare }).succeeded).toBe(true);
  expire(lease);
  kv.put('lock/1', '', { lease: grant(1).id });
  expect(kv.query({ op: 'txn', compare }).succeeded).toBe(false);
});

test('a timer can read just the grants and renewals that it has not seen', () => {
  const [a, b, c] = [grant(1), grant(2), grant(3)];
  const list = (options) => kv.query({ op: 'leases', ...options });
  expect(list({ limit: 2 })).toEqual({ revision: 1, leases: [a, b], more: true });
  expect(list({ afterRenewal: c.renewal }).leases).toEqual([]);
  const { lease } = kv.apply({ op: 'renew', id: 1 });
  expect(list({ afterRenewal: c.renewal }).leases).toEqual([lease]);
  expect(list().leases).toEqual([b, c, lease]);
});
