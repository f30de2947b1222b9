import { expect, test, vi } from 'vitest';
import { openKv } from './harness.ts';

vi.mock('../../../../machines/state/kv/limits.ts', async (original) => {
  const limits = await original();
  const DEFAULT_SETTINGS = { ...limits.DEFAULT_SETTINGS, historyBytes: 100_000 };
  return { ...limits, DEFAULT_SETTINGS };
});

/** Each write adds about 1,000 bytes of history. */
async function start(settings) {
  const kv = await openKv();
  kv.store.upgrade(2);
  kv.apply({ op: 'configure', quotaBytes: 400_000, ...settings });
  function write(count) {
    for (let n = 0; n < count; n++) kv.put('k', 'v'.repeat(951));
    return kv.status();
  }
  const compact = (revision) => kv.apply({ op: 'compact', revision });
  compact(write(1).revision);
  return { kv, write, compact };
}

test('history outgrows its default bound for a client that compacts in rounds', async () => {
  const { write, compact } = await start();
  let [compacted, previous] = [2, 2];
  for (let round = 0; round < 5; round++) {
    const { revision, compactRevision } = write(190);
    expect(compactRevision).toBe(compacted);
    if (previous > compacted) compact(previous);
    [compacted, previous] = [previous, revision];
  }
});

test('but not beyond what the data leaves of the quota', async () => {
  const { kv, write } = await start();
  kv.put('large', 'v'.repeat(150_000));
  const sizes = Array.from({ length: 400 }, () => write(1).historyBytes);
  expect(Math.round(Math.max(...sizes) / 10_000)).toBe(25);
  expect(sizes.at(-1)).toBeLessThanOrEqual(100_000);
});

test("the usual bound returns once the client's last compaction has aged", async () => {
  const { kv, write } = await start();
  expect(write(300).historyBytes).toBeGreaterThan(290_000);
  kv.apply({ op: 'autoCompact', revision: 3 });
  expect(write(1).historyBytes).toBeLessThanOrEqual(100_000);
});

test('a bound that the operator chose always holds', async () => {
  const { write } = await start({ historyBytes: 120_000 });
  expect(write(300).historyBytes).toBeLessThanOrEqual(120_000);
});
