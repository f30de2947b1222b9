import { ClassicLevel } from 'classic-level';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Compactor, JUST_AFTER } from '../../../../actors/storage/state/level-compactor.ts';
import { levelBackend, StateStore } from '../../../../actors/storage/state/state-store.ts';
import { bytesOf, checkpointAt, contentsOf, newStore, scratchDirectory } from './fixtures.ts';

const MIB = 1024 * 1024;

test.each([
  ['deleted', (store, key) => store.delete(key)],
  ['overwritten', (store, key) => store.put(key, bytesOf(10, 0))],
])('defragmenting frees what was %s, and keeps the rest', async (_, waste) => {
  const path = scratchDirectory();
  const store = await newStore(levelBackend(path));
  const keys = Array.from({ length: 200 }, (_, i) => `é\0${i}`);
  for (const key of keys) store.put(key, bytesOf(10_000, 1));
  await store.save(checkpointAt(1));
  // An open snapshot makes the old rows and the new sink to the deepest level together.
  const reader = store.snapshot();
  for (const key of keys.slice(5)) waste(store, key);
  await store.save(checkpointAt(2));
  await store.defragment();
  expect(store.diskBytes).toBeGreaterThan(2_000_000);
  await reader.close();

  store.put('meanwhile', bytesOf(10, 2));
  await Promise.all([store.defragment(), store.save(checkpointAt(3)), store.defragment()]);
  expect(store.diskBytes).toBeLessThan(100_000);
  const contents = contentsOf(store);
  await store.close();
  const reopened = (await StateStore.open(levelBackend(path), { cacheBytes: 0 })).store;
  onTestFinished(() => reopened.close());
  expect(contentsOf(reopened)).toEqual(contents);
});

test('a flush that LevelDB drops is asked for again, and one that never happens is a failure', async () => {
  const store = await newStore(levelBackend(scratchDirectory()));
  const compactRange = vi.spyOn(ClassicLevel.prototype, 'compactRange');
  onTestFinished(() => {
    compactRange.mockRestore();
    return store.close();
  });
  compactRange.mockResolvedValueOnce();
  await store.defragment();
  compactRange.mockResolvedValue();
  await expect(store.defragment()).rejects.toThrow('Cannot start a new log file');
});

test('a pass is due once waste is in proportion, and not again for what it could not free', async () => {
  const done = async () => {};
  const verifier = { tables: [], refresh: () => {} };
  const compactor = new Compactor({ verifier, mark: done, compact: done, rest: done });
  const isDueWhenIdle = (diskBytes) => [1, 2, 3, 4].map(() => compactor.isDue(diskBytes)).at(-1);
  compactor.holds(100 * MIB);
  expect(isDueWhenIdle(120 * MIB)).toBe(false);
  expect(isDueWhenIdle(130 * MIB)).toBe(true);
  await compactor.runGently();
  expect(isDueWhenIdle(130 * MIB)).toBe(false);
  compactor.holds(60 * MIB);
  expect(isDueWhenIdle(130 * MIB)).toBe(true);
  compactor.wrote(400 * MIB);
  expect(compactor.isDue(130 * MIB)).toBe(false);
  expect(compactor.isDue(400 * MIB)).toBe(true);
});

/** A compactor of two overlapping tables, each a step, and what it asks of the database. */
function recordedCompactor() {
  const calls = [];
  const record =
    (name) =>
    async (...args) =>
      void calls.push([name, ...args]);
  const tables = [
    { smallest: 'a', largest: 'm', size: 10 * MIB },
    { smallest: 'c', largest: 'z', size: 10 * MIB },
  ];
  const compactor = new Compactor({
    verifier: { tables, refresh() {}, beforeCompaction() {} },
    mark: record('mark'),
    compact: record('compact'),
    rest: record('rest'),
  });
  return { compactor, calls };
}

test('each step marks its own range, so that every table in it is rewritten', async () => {
  const { compactor, calls } = recordedCompactor();
  await compactor.runNow();
  const [a, m, z] = [...'amz'].map((key) => key + JUST_AFTER);
  expect(calls.slice(1)).toEqual([
    ['mark', [JUST_AFTER, a, m]],
    ['compact', '', m],
    ['mark', [m + JUST_AFTER, z]],
    ['compact', m, z],
    ['mark', [JUST_AFTER]],
  ]);
});

test('a gentle pass rests after each step, and no other is due meanwhile', async () => {
  const { compactor, calls } = recordedCompactor();
  compactor.holds(MIB);
  const pass = compactor.runGently();
  compactor.wrote(400 * MIB);
  expect(compactor.isDue(400 * MIB)).toBe(false);
  await pass;
  expect(compactor.isDue(400 * MIB)).toBe(true);
  expect(calls.filter(([name]) => name === 'rest')).toHaveLength(2);
});
