import { expect, test, vi } from 'vitest';
import { ALL, openKv } from './harness.ts';

// The real limit takes seconds to reach.
vi.mock('../../machines/kv/limits.ts', async (original) => ({
  ...(await original()),
  MAX_VISITS: 100,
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
