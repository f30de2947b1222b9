import { beforeEach, describe, expect, test } from 'vitest';
import { readHead, writeHead } from '../../../../machines/state/kv/head.ts';
import { MAX_ITEMS, MAX_PAGE_BYTES } from '../../../../machines/state/kv/limits.ts';
import { currentRevision, kvMachine } from '../../../../machines/state/kv/machine.ts';
import { decode, encode } from '../../../../transport/codec.ts';
import { ALL, bytes, openKv, outcome, text } from './harness.ts';

let kv;
beforeEach(async () => {
  kv = await openKv();
});

const put = (key, value = '') => ({ op: 'put', key, value: bytes(value) });
const txn = (...success) => ({ op: 'txn', success });

describe('put and delete', () => {
  test('a new store is at revision 1, and each write that changes it adds one', () => {
    expect(currentRevision(kv.store)).toBe(1);
    expect(kvMachine.apply(put('k', 'one'), kv.store)).toEqual({ revision: 2 });
    expect(kv.put('k', 'two')).toEqual({ revision: 3 });
    expect(kvMachine.query({ op: 'range', key: 'k' }, kv.store)).toEqual({
      revision: 3,
      entries: [
        { key: 'k', value: bytes('two'), createRevision: 2, modRevision: 3, version: 2, lease: 0 },
      ],
      more: false,
      count: 1,
    });
    expect(kv.apply({ op: 'delete', key: 'k' })).toEqual({ revision: 4, deleted: 1 });
    expect(kv.apply({ op: 'delete', key: 'k' })).toEqual({ revision: 4, deleted: 0 });
  });

  test('a key that is put again after a delete starts afresh', () => {
    kv.put('k');
    kv.apply({ op: 'delete', key: 'k' });
    kv.put('k');
    expect(kv.get('k')).toMatchObject({ createRevision: 4, version: 1 });
  });

  test('the value is copied out of the command', () => {
    const buffer = bytes('..value..');
    kv.apply({ op: 'put', key: 'k', value: buffer.subarray(2, 7) });
    buffer.fill(0);
    expect(text(kv.get('k').value)).toBe('value');
  });

  test('a long key of every byte survives history', () => {
    const key = text(Uint8Array.from({ length: 300_000 }, (_, i) => i));
    kv.put(key);
    expect(kv.query({ op: 'events', ...ALL, from: 2 }).events[0].entry.key === key).toBe(true);
  });

  test('ignoreValue and ignoreLease keep what the key had, and need the key', () => {
    const lease = kv.apply({ op: 'grant', ttlSeconds: 5 }).lease.id;
    expect(kv.refusal({ op: 'put', key: 'k', ignoreValue: true })).toBe('key-not-found');
    expect(kv.refusal({ op: 'put', key: 'k', ignoreLease: true })).toBe('key-not-found');
    kv.put('k', 'one');
    kv.put('k', '', { ignoreValue: true, lease });
    const { previous } = kv.put('k', 'two', { ignoreLease: true, prevKv: true });
    expect(previous).toMatchObject({ value: bytes('one'), lease });
    expect(kv.get('k')).toMatchObject({ value: bytes('two'), lease });
  });

  test('commands and results pass through CBOR', () => {
    const lease = -(2n ** 63n);
    kv.apply(decode(encode({ op: 'grant', id: lease, ttlSeconds: 5 })));
    kv.apply(decode(encode({ ...put('\xff\0', 'v'), lease, prevKv: undefined })));
    const [entry] = decode(encode(kv.query({ op: 'range', ...ALL }))).entries;
    expect([entry.key, text(entry.value), entry.lease]).toEqual(['\xff\0', 'v', lease]);
  });

  test('data in an unknown format stops the peer', () => {
    kv.store.put('kh', Uint8Array.of(3));
    expect(() => kv.get('k')).toThrow(/has format 3/);
  });
});

describe('ranges', () => {
  test("ends follow etcd's conventions", () => {
    for (const key of ['a', 'a\0', 'b', '\xff\xff']) kv.put(key);
    expect(kv.keys({ key: 'a', end: '' })).toEqual(['a']);
    expect(kv.keys({ key: 'a', end: 'b' })).toEqual(['a', 'a\0']);
    expect(kv.keys({ key: 'b', end: '\0' })).toEqual(['b', '\xff\xff']);
    expect(kv.keys({ key: 'b', end: 'a' })).toEqual([]);
  });

  test("other layers' keys are out of reach", () => {
    for (const key of ['j', 'l', 'sessions']) kv.store.put(key, bytes('theirs'));
    expect(kv.apply({ op: 'delete', ...ALL }).deleted).toBe(0);
    expect(kv.store.count('')).toBe(4);
  });

  test('filters come before the sort and the limit, and the count before them all', () => {
    for (const key of ['c', 'a', 'd', 'b']) kv.put(key);
    const waiterAhead = { sortBy: 'createRevision', descending: true, maxCreateRevision: 4 };
    expect(kv.query({ op: 'range', ...ALL, ...waiterAhead, limit: 1 })).toMatchObject({
      entries: [{ key: 'd' }],
      more: true,
      count: 4,
    });
  });

  test('a page ends with the entry that reaches its byte limit', () => {
    for (const key of 'abcdef')
      kv.apply({ op: 'put', key, value: new Uint8Array(MAX_PAGE_BYTES / 4) });
    expect(kv.keys({ maxBytes: 1 })).toEqual(['a']);
    expect(kv.keys({ maxBytes: 2 * MAX_PAGE_BYTES })).toEqual([...'abcd']);
    expect(kv.query({ op: 'range', ...ALL }).more).toBe(true);
    expect(kv.keys({ keysOnly: true })).toEqual([...'abcdef']);
  });

  test('pages at one revision are unmoved by writes, and read little more than they return', () => {
    const keys = Array.from({ length: 1000 }, (_, i) => `key${1000 + i}`);
    for (const key of keys) kv.put(key, 'old');
    const { revision } = kv.status();
    const seen = [];
    for (let key = 'key', more = true; more; key = `${seen.at(-1)}\0`) {
      kv.apply({ op: 'delete', key: keys[999 - seen.length] });
      kv.put(keys[seen.length + 1], 'new');
      const page = kv.measure({
        op: 'range',
        key,
        end: '\0',
        revision,
        limit: 10,
        skipCount: true,
      });
      expect(page.reads).toBeLessThan(40);
      expect(page.entries.every(({ value }) => text(value) === 'old')).toBe(true);
      seen.push(...page.entries.map((entry) => entry.key));
      more = page.more;
    }
    expect(seen).toEqual(keys);
  });

  test('a result that cannot be paged is refused when too large, and nothing is deleted', () => {
    for (let i = 0; i < 17; i++)
      kv.apply({ op: 'put', key: `${i}`, value: new Uint8Array(2 ** 20) });
    expect(kv.refusal({ op: 'delete', ...ALL, prevKv: true })).toBe('result-too-large');
    const reads = txn(...Array(17).fill({ op: 'range', key: '0' }));
    expect(outcome(() => kv.query(reads))).toBe('result-too-large');
    expect(kv.apply({ op: 'delete', ...ALL })).toEqual({ revision: 19, deleted: 17 });
  });

  test('from level 2 one entry of any size can be read', () => {
    kv.store.upgrade(2);
    kv.apply({ op: 'configure', maxRequestBytes: 2 ** 25 });
    kv.apply({ op: 'put', key: 'a', value: new Uint8Array(17 * 2 ** 20) });
    const read = { op: 'range', ...ALL };
    expect(kv.query(txn(read)).results[0].entries).toHaveLength(1);
    expect(outcome(() => kv.query(txn(read, read)))).toBe('result-too-large');
  });
});

describe('transactions', () => {
  const holds = (compare) => kv.query({ op: 'txn', compare: [compare] }).succeeded;

  test('an absent key has zeros for numbers, and fails every comparison of its value', () => {
    for (const target of ['version', 'createRevision', 'modRevision', 'lease']) {
      expect(holds({ key: 'k', target, is: '=', operand: 0 })).toBe(true);
    }
    for (const is of ['=', '!=', '<', '>']) {
      expect(holds({ key: 'k', target: 'value', is, operand: bytes('x') })).toBe(false);
    }
  });

  test('a comparison over a range must hold for every key in it', () => {
    kv.put('a');
    kv.put('b');
    expect(holds({ ...ALL, target: 'modRevision', is: '<', operand: 3 })).toBe(false);
    expect(holds({ ...ALL, target: 'modRevision', is: '<', operand: 4 })).toBe(true);
  });

  test('writes share a revision, reads see them, and nested comparisons do not', () => {
    const isAbsent = { key: 'a', target: 'version', is: '=', operand: 0 };
    const nested = { op: 'txn', compare: [isAbsent], success: [put('b')] };
    expect(kv.apply(txn(put('a'), nested, { op: 'range', ...ALL }))).toMatchObject({
      revision: 2,
      results: [
        { revision: 2 },
        { succeeded: true },
        {
          entries: [
            { key: 'a', modRevision: 2 },
            { key: 'b', modRevision: 2 },
          ],
        },
      ],
    });
  });

  test("a transaction's own revision is still in the future for its reads", () => {
    expect(kv.refusal(txn(put('a'), { op: 'range', key: 'a', revision: 2 }))).toBe(
      'future-revision',
    );
    expect(kv.status()).toMatchObject({ revision: 1, keys: 0 });
  });

  test('everything can be replaced in one revision', () => {
    kv.put('a', 'old');
    kv.apply(txn({ op: 'delete', ...ALL }, put('a', 'new')));
    const { events } = kv.query({ op: 'events', key: 'a', from: 3 });
    expect(events.map(({ type }) => type)).toEqual(['delete', 'put']);
    expect(text(kv.get('a', { revision: 2 }).value)).toBe('old');
  });
});

describe('the quota', () => {
  test('refuses growth, allows the rest, and lifts when data is deleted', () => {
    kv.put('a', 'x'.repeat(500));
    kv.put('b', 'x'.repeat(500));
    const before = kv.apply({ op: 'configure', quotaBytes: 1000 });
    expect(() => kv.put('c')).toThrow(/over the quota of 1000: delete keys/);
    expect(kv.refusal(txn(put('c'), put('d')))).toBe('quota-exceeded');
    expect(kv.refusal({ op: 'grant', ttlSeconds: 5 })).toBe('quota-exceeded');
    expect(kv.status()).toEqual(before);

    kv.put('a', 'y'.repeat(500));
    kv.apply({ op: 'delete', key: 'b' });
    expect(kv.put('c')).toEqual({ revision: 6 });
  });

  test('also bounds the number of keys and leases', () => {
    writeHead(kv.store, { ...readHead(kv.store), items: MAX_ITEMS - 2 });
    kv.put('a');
    kv.apply({ op: 'grant', id: 1, ttlSeconds: 5 });
    expect(kv.refusal(put('b'))).toBe('quota-exceeded');
    kv.put('a', 'longer');
    kv.apply({ op: 'revoke', id: 1 });
    kv.apply({ op: 'delete', key: 'a' });
    expect(kv.apply(txn(put('b'), put('c'))).succeeded).toBe(true);
  });
});
