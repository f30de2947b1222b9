import { expect, onTestFinished, test, vi } from 'vitest';
import { LeaseExpiry } from '../../../actors/leases/expiry.ts';
import { WatchIndex } from '../../../actors/watches/range-index.ts';
import { SessionTable } from '../../../machines/state/sessions/table.ts';
import { simulate } from '../../../runtime/simulator/simulate.ts';
import { storeWorkload } from '../../../runtime/simulator/workloads/store.ts';
import { SimulatedPeer } from '../../../runtime/simulator/world/peer.ts';

/** With `invariant`, it passes over seeds in which another check notices first. */
async function firstViolation(seeds, invariant, options = {}) {
  for (let seed = 1; seed <= seeds; seed++) {
    const { violation } = await simulate(seed, { workload: storeWorkload, ...options });
    if (violation && violation.invariant === (invariant ?? violation.invariant))
      return { seed, ...violation };
  }
}

test('sessions, transactions, leases and watches survive faults', async () => {
  expect(await firstViolation(60)).toBeUndefined();
});

test.each([
  ['exactly once', SessionTable, 'repliesTo', () => undefined],
  ['watches', WatchIndex, 'holding', () => []],
  ['no lease outlasts twice its TTL', LeaseExpiry, 'setLeadership', () => {}],
])('a broken part is caught as a violation of "%s"', async (invariant, Class, method, broken) => {
  const spy = vi.spyOn(Class.prototype, method).mockImplementation(broken);
  onTestFinished(() => spy.mockRestore());
  // A lease outlasts its bound only in a long stretch with one leader.
  const options = Class === LeaseExpiry && {
    faults: {},
    cluster: { size: 1, commitIntervalMs: 400 },
  };
  expect(await firstViolation(10, invariant, options)).toMatchObject({ invariant });
});

test('a lease that is timed on a clock faster than was stated is caught', async () => {
  const { get } = Object.getOwnPropertyDescriptor(SimulatedPeer.prototype, 'clockMs');
  const spy = vi.spyOn(SimulatedPeer.prototype, 'clockMs', 'get').mockImplementation(function () {
    return 1.2 * get.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  expect(await firstViolation(10)).toMatchObject({ invariant: 'no lease expires early' });
});
