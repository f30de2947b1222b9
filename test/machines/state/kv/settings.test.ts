import { describe, expect, test } from 'vitest';
import { DEFAULT_SETTINGS } from '../../../../machines/state/kv/limits.ts';
import { isDeclared } from '../../../../machines/state/kv/settings.ts';
import { openKv } from './harness.ts';

async function upgraded() {
  const kv = await openKv();
  kv.store.upgrade(2);
  return kv;
}

const puts = (count) => ({
  op: 'txn',
  success: Array.from({ length: count }, (_, n) => ({ op: 'put', key: `k${n}` })),
});

describe('as the feature level rises', () => {
  test('the old defaults give way, and until then nothing new is stored, shown or taken', async () => {
    const kv = await openKv();
    const quotaBytes = 12345;
    const { settings } = kv.apply({ op: 'configure', quotaBytes });
    expect(settings).toEqual({ quotaBytes, historyBytes: 2 ** 25, historyRevisions: 100_000 });
    expect(kv.store.get('kh')).toHaveLength(49);
    for (const change of [{ historyMs: 1 }, { maxTxnOps: 200 }, { historyRevisions: 0 }]) {
      expect(kv.refusal({ op: 'configure', ...change })).toBe('bad-request');
    }
    kv.store.upgrade(2);
    expect(kv.status().settings).toEqual({ ...DEFAULT_SETTINGS, quotaBytes });
    kv.apply({ op: 'configure', ...settings });
    expect(kv.status().settings).toMatchObject(settings);
  });

  test.each([{ historyBytes: 5000 }, { historyRevisions: 7 }])('%j is kept', async (chosen) => {
    const kv = await openKv();
    const { settings } = kv.apply({ op: 'configure', ...chosen });
    kv.store.upgrade(2);
    kv.put('k');
    expect(kv.status().settings).toMatchObject({ ...settings, historyMs: 0 });
  });
});

test('the limits of a request can be raised and lowered, within what the peers can carry', async () => {
  const kv = await upgraded();
  const large = { op: 'put', key: 'k', value: new Uint8Array(2 ** 22 - 1) };
  expect(kv.refusal(large)).toBe('request-too-large');
  expect(kv.refusal(puts(129))).toBe('too-many-operations');
  expect(kv.refusal({ op: 'configure', maxRequestBytes: 2 ** 25 + 1 })).toBe('bad-request');
  kv.apply({ op: 'configure', maxRequestBytes: 2 ** 22, maxTxnOps: 5000 });
  expect([kv.apply(large).revision, kv.apply(puts(5000)).revision]).toEqual([2, 3]);
  expect(kv.refusal({ op: 'put', key: 'k'.repeat(2 ** 21) })).toBe('request-too-large');
  kv.apply({ op: 'configure', maxRequestBytes: 1024, maxTxnOps: 2 });
  expect(kv.refusal(puts(3))).toBe('too-many-operations');
  expect(kv.refusal({ ...large, value: new Uint8Array(1024) })).toBe('request-too-large');
  expect(kv.get('k').value.length).toBe(large.value.length);
});

test('a flag takes effect as a majority comes to have it, and only then', async () => {
  const kv = await upgraded();
  const declaration = (seat, quotaBytes) => ({
    op: 'declare',
    seat,
    voters: [0, 1, 2],
    quotaBytes,
  });
  function start(seat, quotaBytes) {
    kv.apply(declaration(seat, quotaBytes));
    expect(isDeclared(kv.store, declaration(seat, quotaBytes))).toBe(true);
    return kv.status().settings.quotaBytes;
  }
  const unset = DEFAULT_SETTINGS.quotaBytes;
  expect(isDeclared(kv.store, declaration(0, undefined))).toBe(true);
  expect([start(0, 10), start(1, 20), start(3, 20), start(2, 20)]).toEqual([
    unset,
    unset,
    unset,
    20,
  ]);
  kv.apply({ op: 'configure', quotaBytes: 99 });
  expect([start(2, 20), start(0, 20), start(1, 30), start(2, 30)]).toEqual([99, 99, 99, 30]);
  expect([start(1, undefined), start(2, undefined)]).toEqual([30, 30]);
  expect(isDeclared(kv.store, { ...declaration(0, 20), voters: [0] })).toBe(false);
});

test.each([
  [{ historyMs: 60_000, historyRevisions: 0 }, 'historyMs', { historyMs: 0, historyRevisions: 5 }],
  [
    { historyMs: 0, historyRevisions: 50 },
    'historyRevisions',
    { historyMs: 1, historyRevisions: 0 },
  ],
])('a new retention in the flags replaces one of the other mode', async (flags, name, other) => {
  const kv = await upgraded();
  const declare = (asked) => kv.apply({ op: 'declare', seat: 0, voters: [0], ...asked });
  declare(flags);
  kv.apply({ op: 'configure', ...other });
  declare({ ...flags, quotaBytes: 99 });
  expect(kv.status().settings).toMatchObject(other);
  const longer = { ...flags, [name]: 2 * flags[name] };
  declare(longer);
  expect(kv.status().settings).toMatchObject(longer);
});

test("a client's compaction succeeds where only the store has been before it", async () => {
  const kv = await upgraded();
  for (let n = 0; n < 10; n++) kv.put('k');
  kv.apply({ op: 'autoCompact', revision: 8 });
  kv.apply({ op: 'autoCompact', revision: 7 });
  expect(kv.apply({ op: 'compact', revision: 5 })).toEqual({ revision: 11 });
  expect(kv.status().compactRevision).toBe(8);
  expect(kv.refusal({ op: 'compact', revision: 5 })).toBe('compacted');
  expect(kv.refusal({ op: 'compact', revision: 12 })).toBe('future-revision');
  kv.apply({ op: 'compact', revision: 9 });
  expect(kv.status().compactRevision).toBe(9);
});
