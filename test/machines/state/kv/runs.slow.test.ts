import { expect, test } from 'vitest';
import { MIN_RUN_KEYS, readRuns } from '../../../../machines/state/kv/runs.ts';
import { ALL, bytes, openKv, outcome, text } from './harness.ts';

const COUNT = MIN_RUN_KEYS + 20;
const name = (i) => `d/${String(i).padStart(5, '0')}`;
const RANGE = { key: 'd/', end: 'd0' };
const flat = (answer) =>
  JSON.stringify(answer, (_, value) => (value instanceof Uint8Array ? text(value) : value));

async function filled(featureLevel, lease?) {
  const kv = await openKv();
  kv.store.upgrade(featureLevel);
  kv.apply({ op: 'grant', id: 7, ttlSeconds: 60 });
  const fill = (value, lease?) => {
    for (let from = 0; from < COUNT; from += 128) {
      const success = Array.from({ length: Math.min(128, COUNT - from) }, (_, i) => {
        return { op: 'put', key: name(from + i), value: bytes(value), lease };
      });
      kv.apply({ op: 'txn', success });
    }
  };
  fill('first', lease);
  return { ...kv, fill };
}

/** Level 1 gives each key a tombstone, and so shows what a run must stand for. */
test('runs give the results and the history that tombstones do', async () => {
  async function history(featureLevel) {
    const kv = await filled(featureLevel, 7);
    const told = [];
    const revisions = [kv.status().revision];
    const step = (command) => {
      told.push(kv.apply(command));
      revisions.push(kv.status().revision);
    };
    const put = (key) => ({ op: 'put', key, value: bytes('again'), prevKv: true });
    step({ op: 'delete', key: name(3) });
    step({ op: 'revoke', id: 7 });
    for (const key of [name(0), name(3), name(5), `${name(5)}x`, name(COUNT - 1)]) step(put(key));
    step({ op: 'delete', key: name(5) });
    kv.fill('second');
    step({
      op: 'txn',
      success: [put('a'), { op: 'delete', key: name(2), end: '\0' }, put(name(9))],
    });
    step(put(name(5)));
    step({ op: 'delete', ...RANGE });
    const runs = readRuns(kv.store).length;
    const spans = [
      { key: name(0), end: name(12) },
      { key: name(COUNT - 3), end: '\0', descending: true },
      { key: name(5) },
    ];
    for (const compacted of [0, revisions[2], revisions[3], revisions.at(-2)]) {
      if (compacted) kv.apply({ op: 'compact', revision: compacted });
      for (const revision of revisions) {
        const read = (span) => outcome(() => kv.query({ op: 'range', ...span, revision }));
        told.push(...spans.map(read));
      }
      for (let from = compacted || 1; from <= revisions.at(-1); ) {
        const page = kv.query({ op: 'events', ...spans[0], from });
        told.push(page);
        from = page.next;
      }
      // The default settings differ between the levels.
      told.push({ ...kv.status(), settings: undefined });
    }
    return { told: told.map(flat), runs, left: readRuns(kv.store).length, size: kv.store.size };
  }
  const [plain, withRuns] = [await history(1), await history(2)];
  expect([plain.runs, withRuns.runs, withRuns.left]).toEqual([0, 2, 0]);
  expect(withRuns.told).toEqual(plain.told);
  // At level 2 one more row says when a client last compacted.
  expect(withRuns.size).toBe(plain.size + 1);
});

test('a large delete leaves no row for a key, and a refusal after it undoes it', async () => {
  const kv = await filled(2);
  kv.apply({ op: 'configure', quotaBytes: kv.status().liveBytes });
  const state = () => [kv.store.digest, kv.store.size, flat(kv.query({ op: 'range', ...ALL }))];
  const before = state();
  const tooMuch = { op: 'put', key: 'z', value: new Uint8Array(1e6) };
  const success = [{ op: 'delete', ...RANGE }, tooMuch];
  expect(kv.refusal({ op: 'txn', success })).toBe('quota-exceeded');
  expect(state()).toEqual(before);

  const { revision, deleted } = kv.apply({ op: 'delete', ...RANGE });
  expect(deleted).toBe(COUNT);
  expect(kv.store.size).toBeLessThan(10);
  const restarted = await kv.restart();
  expect(restarted.keys({ revision: revision - 1 })).toHaveLength(COUNT);
});

test('at level 1, large deletes and their compaction give the digests of the first release', async () => {
  const { apply, store } = await openKv();
  apply({ op: 'grant', id: 7, ttlSeconds: 60 });
  apply({ op: 'configure', historyBytes: 2e6 });
  for (let i = 0; i < 12_000; i++) {
    const value = new Uint8Array(i % 700).fill(i);
    apply({ op: 'put', key: `d/${(i * 7919) % 12_000}`, value, lease: i % 2 ? 7 : 0 });
  }
  const commands = [
    { op: 'revoke', id: 7 },
    { op: 'put', key: 'd/1' },
    { op: 'delete', ...RANGE },
  ];
  const digests = commands.map((command) => apply(command) && store.digest);
  for (let i = 0; i < 9; i++) apply({ op: 'put', key: 'x', value: new Uint8Array(5e5) });
  expect([...digests, store.digest]).toEqual([2153081364, 4104199258, 4169548526, 1352275106]);
});
