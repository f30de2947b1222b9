import { expect, test, vi } from 'vitest';
import { DEFAULT_SETTINGS, maxTombstones } from '../../../../machines/state/kv/limits.ts';
import { countIn, EVERYTHING, TOMBSTONES } from '../../../../machines/state/kv/tables.ts';
import { ALL, openKv, text } from './harness.ts';

test('history is cut to keep its tombstones few', async () => {
  const kv = await openKv();
  kv.store.upgrade(2);
  const most = maxTombstones(DEFAULT_SETTINGS.historyBytes);
  for (let first = 0; first < most + 20_000; first += 128) {
    const success = Array.from({ length: 128 }, (_, n) => ({ op: 'put', key: `k${first + n}` }));
    kv.apply({ op: 'txn', success });
    kv.apply({ op: 'delete', ...ALL });
  }
  const tombstones = countIn(kv.store, TOMBSTONES, EVERYTHING);
  expect(tombstones).toBeLessThanOrEqual(most);
  expect(tombstones).toBeGreaterThan(most * 0.97);
});

test('writes look only at recent history, and all of it can still be read', async () => {
  const kv = await openKv();
  kv.store.upgrade(2);
  const { journal } = kv.store;
  const at = vi.spyOn(journal, 'at');
  let furthest = 0;
  for (let n = 0; n < 1000; n++) {
    at.mockClear();
    kv.put(`k${n % 7}`, String(n).padEnd(100_000));
    furthest = Math.max(furthest, ...at.mock.calls.map(([position]) => journal.next - position));
  }
  at.mockRestore();
  expect(furthest).toBeLessThan(100);
  for (let n = 0; n < 1000; n++) {
    expect(Number(text(kv.get(`k${n % 7}`, { revision: n + 2 }).value))).toBe(n);
  }
});
