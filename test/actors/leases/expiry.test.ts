import { expect, onTestFinished, test, vi } from 'vitest';
import { LeaseExpiry } from '../../../actors/leases/expiry.ts';
import { ServedClock } from '../../../actors/time/served-clock.ts';
import { Timekeeper } from '../../../actors/time/timekeeper.ts';
import { ballotOf, NO_BALLOT } from '../../../machines/paxos/ballot.ts';
import { openKv } from '../../machines/state/kv/harness.ts';

/** At the first feature level, where each peer has only its own count. */
async function start() {
  const kv = await openKv();
  const { store } = kv;
  store.upgrade(1);
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const proposed = [];
  let stalledMs = 0;
  const clock = { now: () => performance.now() + stalledMs, setTimeout, clearTimeout };
  const service = { submit: (request) => proposed.push(request) };
  const served = new ServedClock(clock);
  const timekeeper = new Timekeeper(store, served, service);
  const expiry = new LeaseExpiry({ store, clock, served, timekeeper, service });
  function apply(command) {
    const { lease } = kv.apply(command);
    expiry.advance();
    return lease;
  }
  function follow(leader, isLeader = false) {
    served.receive({ type: 'leadership', leader, reachable: leader !== NO_BALLOT });
    expiry.setLeadership(isLeader);
  }
  const grant = (id, ttlSeconds) => apply({ op: 'grant', id, ttlSeconds });
  const after = (ms) => {
    vi.advanceTimersByTime(ms);
    return proposed.map(({ body }) => body.id);
  };
  const stall = (ms) => {
    stalledMs += ms;
  };
  return { expiry, served, proposed, apply, follow, grant, after, stall };
}

test('the leader proposes expiry soon after the TTL from the last renewal, until it takes', async () => {
  const { follow, proposed, apply, grant, after } = await start();
  follow(ballotOf(1, 0), true);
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

test('time with no leader does not count, and after it the holder has a whole TTL', async () => {
  const { expiry, follow, grant, after } = await start();
  follow(ballotOf(1, 1));
  const lease = grant(1, 5);
  after(2000);
  expect(expiry.remainingMs(lease)).toBe(3000);
  follow(NO_BALLOT);
  expect(after(9000)).toEqual([]);
  follow(ballotOf(2, 0), true);
  expect(expiry.remainingMs(lease)).toBe(3000);
  expect(after(5000)).toEqual([]);
  expect(after(110)).toEqual([1]);
});

test('a follower proposes nothing, and holds at most one TTL of a leader against a lease', async () => {
  const { follow, grant, after } = await start();
  follow(ballotOf(1, 1));
  grant(1, 2);
  expect(after(9000)).toEqual([]);
  follow(ballotOf(2, 0), true);
  expect(after(2000)).toEqual([]);
  expect(after(110)).toEqual([1]);
});

test('after a stall of its own thread the leader gives a whole TTL', async () => {
  const { follow, grant, after, stall } = await start();
  follow(ballotOf(1, 0), true);
  grant(1, 5);
  after(4000);
  stall(9000);
  expect(after(5000)).toEqual([]);
  expect(after(210)).toEqual([1]);
});

test.each([
  ['the log', { type: 'position', lastIndex: 7 }, { type: 'apply', index: 7 }],
  ['the store', { type: 'congestion', congested: true }, { type: 'congestion', congested: false }],
])('only the start of a wait for %s counts', async (_, begin, end) => {
  const { expiry, served, follow, grant, after } = await start();
  follow(ballotOf(1, 0), true);
  const lease = grant(1, 2);
  served.receive(begin);
  expect(after(9000)).toEqual([]);
  served.receive(end);
  expect(expiry.remainingMs(lease)).toBe(1500);
  expect(after(1610)).toEqual([1]);
});

test('once closed it proposes nothing, even for a lease that is granted afterwards', async () => {
  const { expiry, follow, grant, after } = await start();
  follow(ballotOf(1, 0), true);
  expiry.close();
  grant(1, 2);
  expect(after(9000)).toEqual([]);
});
