import { expect, test } from 'vitest';
import { isSameValue, NOOP } from '../../../machines/paxos/instance.ts';
import { FOUNDERS } from '../../../runtime/explorer/bounds.ts';
import { A1, B1, batch, C } from './charts/fixtures.ts';

test('a value is the same as its copy, and as no other', () => {
  const values = [
    NOOP,
    batch(1, A1),
    batch(2, A1),
    batch(1, B1),
    { ...batch(1, A1), origin: C },
    { kind: 'membership', membership: FOUNDERS },
    { kind: 'membership', membership: { ...FOUNDERS, version: 1 } },
    { kind: 'upgrade', featureLevel: 2, membershipVersion: 0 },
    { kind: 'upgrade', featureLevel: 2, membershipVersion: 1 },
    { kind: 'upgrade', featureLevel: 3, membershipVersion: 0 },
  ];
  for (const value of values) {
    expect(values.filter((other) => isSameValue(value, structuredClone(other)))).toEqual([value]);
  }
});
