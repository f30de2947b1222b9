import { expect, test } from 'vitest';
import { simulate } from '../../runtime/simulator/simulate.ts';
import { storeWorkload } from '../../runtime/simulator/store-workload.ts';

test.each([1, 2])('sessions, transactions, leases and watches survive seed %d', async (seed) => {
  const { violation } = await simulate(seed, { workload: storeWorkload, cluster: { size: 3 } });
  expect(violation).toBeUndefined();
});
