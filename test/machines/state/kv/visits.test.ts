import { expect, test, vi } from 'vitest';
import { ALL, openKv } from './harness.ts';

// The real limit takes seconds to reach.
vi.mock('../../../../machines/state/kv/limits.ts', async (original) => ({
  ...(await original()),
  MAX_VISITS: 100,
  MAX_SORTED_BYTES: 100_000,
}));

test.each([
  ['comparisons', { op: 'txn', compare: [{ ...ALL, target: 'version', is: '=', operand: 1 }] }],
  ['ranges', { op: 'range', ...ALL, minModRevision: 99 }],
  ['counts of the past', { op: 'range', ...ALL, revision: 1, countOnly: true }],
])('a transaction whose %s would look at too much changes nothing', async (_, step) => {
  const kv = await openKv();
  for (let key = 0; key < 10; key++) kv.put(`k${key}`);
  const txn = (steps) => ({
    op: 'txn',
    success: [...Array(steps).fill(step), { op: 'put', key: 'a' }],
  });
  expect(kv.refusal(txn(11))).toBe('too-many-operations');
  expect(kv.get('a')).toBeUndefined();
  expect(kv.apply(txn(10)).succeeded).toBe(true);
});

test('a large value counts for its size, and only so much is sorted by value', async () => {
  const kv = await openKv();
  const compare = [{ ...ALL, target: 'version', is: '=', operand: 1 }];
  const sort = { op: 'range', ...ALL, sortBy: 'value', limit: 1 };
  kv.put('a', 'x'.repeat(60_000));
  expect([kv.apply({ op: 'txn', compare }).succeeded, kv.apply(sort).count]).toEqual([true, 1]);
  kv.put('b', 'x'.repeat(60_000));
  expect(kv.refusal({ op: 'txn', compare })).toBe('too-many-operations');
  expect(kv.refusal(sort)).toBe('result-too-large');
  expect(kv.apply({ ...sort, sortBy: 'version' }).count).toBe(2);
});

test.each([
  ['a filter', { minModRevision: 42 }],
  ['a past revision', { revision: 61 }],
])('the entries of a range with %s keep no more memory than their own', async (_, options) => {
  const kv = await openKv();
  for (let key = 0; key < 40; key++) kv.put(`k${key}`, 'x'.repeat(8000));
  for (let key = 0; key < 20; key++) kv.put(`k${2 * key}`, 'y');
  kv.put('k0', 'z');
  const { entries } = kv.query({ op: 'range', ...ALL, ...options });
  const waste = entries.map(({ value }) => value.buffer.byteLength - value.length);
  expect(entries.length).toBeGreaterThanOrEqual(20);
  expect(Math.max(...waste)).toBeLessThan(100);
});
