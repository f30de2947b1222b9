import { beforeEach, describe, expect, test } from 'vitest';
import { ALL, openKv, outcome, text } from './harness.ts';

let kv;
beforeEach(async () => {
  kv = await openKv();
});

const putAll = (keys) =>
  kv.apply({ op: 'txn', success: [...keys].map((key) => ({ op: 'put', key })) });
const events = (options) => kv.query({ op: 'events', ...ALL, ...options });

describe('compaction', () => {
  test('keeps the named revision for reads and watches, and nothing before it', () => {
    for (const value of 'abc') kv.put('k', value);
    kv.apply({ op: 'compact', revision: 3 });
    expect(text(kv.get('k', { revision: 3 }).value)).toBe('b');
    expect(outcome(() => kv.get('k', { revision: 2 }))).toBe('compacted');
    expect(events({ from: 3 }).events).toHaveLength(2);
    expect(events({ from: 2 })).toEqual({ revision: 4, events: [], next: 2, compactRevision: 3 });
    expect(kv.refusal({ op: 'compact', revision: 3 })).toBe('compacted');
    expect(kv.refusal({ op: 'compact', revision: 5 })).toBe('future-revision');
  });

  test('at a delete loses neither its event nor its revision, across a restart', async () => {
    kv.put('k');
    const { revision } = kv.apply({ op: 'delete', key: 'k' });
    kv.apply({ op: 'compact', revision });
    kv = await kv.restart();
    expect(events({ from: revision }).events).toMatchObject([{ type: 'delete' }]);
    expect(kv.put('k').revision).toBe(revision + 1);
  });

  test('happens by itself, and cuts little more than it must', () => {
    kv.apply({ op: 'configure', historyRevisions: 640 });
    for (let i = 0; i < 1000; i++) kv.put('k');
    const { revision, compactRevision } = kv.status();
    expect(revision - compactRevision + 1).toSatisfy((kept) => kept >= 630 && kept <= 640);

    const { historyBytes } = kv.apply({ op: 'configure', historyBytes: 6400 });
    expect(historyBytes).toSatisfy((kept) => kept >= 6200 && kept <= 6400);
  });

  test('keeps the latest revision whole, however large', () => {
    kv.apply({ op: 'configure', historyBytes: 1 });
    putAll('abc');
    expect(events({ from: 2 }).events).toHaveLength(3);
    kv.put('d');
    expect(events({ from: 2 }).compactRevision).toBe(3);
  });
});

describe('events', () => {
  test('a page never splits a revision', () => {
    putAll('abc');
    putAll('de');
    for (const limit of [{ maxBytes: 1 }, { maxChanges: 1 }]) {
      const page = events({ from: 1, ...limit });
      expect([page.events.length, page.next]).toEqual([3, 3]);
    }
  });

  test('a watcher of a quiet key learns how far it has looked', () => {
    for (let i = 0; i < 10; i++) kv.put('busy');
    const quiet = { key: 'quiet', end: '', maxChanges: 6 };
    expect(events({ ...quiet, from: 2 })).toEqual({ revision: 11, events: [], next: 8 });
    expect(events({ ...quiet, from: 8 })).toEqual({ revision: 11, events: [], next: 12 });
  });

  test('a watch may start now or in the future', () => {
    kv.put('k');
    expect(events({ from: 0 })).toEqual({ revision: 2, events: [], next: 3 });
    expect(events({ from: 9 })).toEqual({ revision: 2, events: [], next: 9 });
  });

  test('a hot key makes neither the head nor the start of history costly to read', () => {
    for (let i = 0; i < 5000; i++) i % 10 === 0 ? putAll('kx') : kv.put('k');
    const watch = { op: 'events', key: 'k' };
    expect(kv.measure({ ...watch, from: 5001 }).reads).toBeLessThan(10);
    for (let from = 2; from < 4900; from += 700) {
      const page = kv.measure({ ...watch, from, maxChanges: 100 });
      const versions = page.events.map(({ entry }) => entry.version);
      expect(versions).toEqual(Array.from({ length: page.next - from }, (_, i) => from - 1 + i));
      // Two reads for each event, and a few searches to find the ends of the page.
      expect(page.reads).toBeLessThan(2000);
    }
  });
});

describe('the hash', () => {
  const hashOf = (peer, options) => peer.query({ op: 'hash', ...options }).hash;

  test('depends on the keys at the revision, not on paging, compaction or later writes', async () => {
    const other = await openKv();
    for (const peer of [kv, other]) {
      for (const key of 'abcab') peer.put(key, key);
      if (peer === other) peer.apply({ op: 'compact', revision: 6 });
      peer.put('a');
    }
    let pages = 0;
    let page;
    for (let next = { op: 'hash', maxBytes: 1 }; next; next = page.next, pages++) {
      page = kv.query(next);
      kv.apply({ op: 'delete', key: 'c' });
    }
    expect([pages, page.hash]).toEqual([3, hashOf(other)]);
    expect(hashOf(kv, { revision: 7 })).toBe(page.hash);
  });

  test('differs if a key, a value, a revision or a lease does', async () => {
    const hashes = new Set();
    const cases = [
      ['k', 'v'],
      ['j', 'v'],
      ['k', 'w'],
      ['kv', ''],
      ['k', 'v', { lease: 1 }],
    ];
    for (const args of cases) {
      const peer = await openKv();
      peer.apply({ op: 'grant', id: 1, ttlSeconds: 5 });
      peer.put(...args);
      hashes.add(hashOf(peer));
      peer.put(...args);
      hashes.add(hashOf(peer));
    }
    expect(hashes.size).toBe(2 * cases.length);
  });
});

test.each(['compact', 'autoCompact'])('%s at a large delete frees its values', async (op) => {
  const kv = await openKv();
  kv.store.upgrade(2);
  kv.put('kept', 'v');
  for (let n = 0; n < 9; n++) kv.put(`large${n}`, 'v'.repeat(2 ** 20));
  const { revision } = kv.apply({ op: 'delete', key: 'large', end: 'largf' });
  const eventsFrom = (from) => kv.query({ op: 'events', ...ALL, from });

  kv.apply({ op, revision });
  expect(kv.status().historyBytes).toBe(0);
  expect(kv.keys({ revision })).toEqual(['kept']);
  expect(outcome(() => kv.keys({ revision: revision - 1 }))).toBe('compacted');
  expect(eventsFrom(revision)).toMatchObject({ events: [], compactRevision: revision + 1 });

  kv.put('large0', 'again');
  expect(eventsFrom(revision + 1).events).toMatchObject([{ entry: { key: 'large0', version: 1 } }]);
  expect(kv.keys({ revision: revision + 1 })).toEqual(['kept', 'large0']);
});
