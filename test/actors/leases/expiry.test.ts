import { expect, onTestFinished, test, vi } from 'vitest';
import { LeaseExpiry } from '../../../actors/leases/expiry.ts';
import { ballotOf, NO_BALLOT } from '../../../machines/paxos/ballot.ts';
import { openKv } from '../../machines/state/kv/harness.ts';

async function start() {
  const kv = await openKv();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const proposed = [];
  const clock = { now: () => performance.now(), setTimeout, clearTimeout };
  const expiry = new LeaseExpiry(kv.store, clock, { submit: (request) => proposed.push(request) });
  function apply(command) {
    const { lease } = kv.apply(command);
    expiry.advance();
    return lease;
  }
  const grant = (id, ttlSeconds) => apply({ op: 'grant', id, ttlSeconds });
  const after = (ms) => {
    vi.advanceTimersByTime(ms);
    return proposed.map(({ body }) => body.id);
  };
  return { expiry, proposed, apply, grant, after };
}

test('the leader proposes expiry soon after the TTL from the last renewal, until it takes', async () => {
  const { expiry, proposed, apply, grant, after } = await start();
  expiry.setLeadership(ballotOf(1, 0), true);
  grant(1, 5);
  grant(2, 5);
  grant(3, 2);
  apply({ op: 'revoke', id: 3 });
  after(3000);
  apply({ op: 'renew', id: 1 });
  expect(after(2000)).toEqual([]);
  expect(after(110)).toEqual([2]);
  expect(proposed[0]).toMatchObject({ forward: false, body: { op: 'expire', renewal: 2 } });
  expect(after(500)).toEqual([2]);
  proposed.pop().done({ ok: false, code: 'overloaded' });
  expect(after(100)).toEqual([2]);
  expect(after(2290)).toEqual([2]);
  expect(after(110)).toEqual([2, 1]);
});

test('a follower tells the time left and proposes nothing, and an election restarts it', async () => {
  const { expiry, grant, after } = await start();
  expiry.setLeadership(ballotOf(1, 1), false);
  const lease = grant(1, 5);
  after(2000);
  expect(expiry.remainingMs(lease)).toBe(3000);
  expiry.setLeadership(NO_BALLOT, false);
  expect(after(9000)).toEqual([]);
  expect(expiry.remainingMs(lease)).toBe(0);
  expiry.setLeadership(ballotOf(2, 0), true);
  expect(expiry.remainingMs(lease)).toBe(5000);
  expect(after(5000)).toEqual([]);
  expect(after(110)).toEqual([1]);
});
