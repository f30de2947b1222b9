import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DivergenceCheck } from '../../../actors/divergence/check.ts';
import { DivergenceGuard } from '../../../actors/divergence/guard.ts';
import { explainConflict } from '../../../actors/divergence/wording.ts';
import { PeerView } from '../../../actors/gateway/peer-view.ts';
import { NO_BALLOT, nextBallot } from '../../../machines/paxos/ballot.ts';
import { NOOP } from '../../../machines/paxos/instance.ts';
import { append, emptyLog } from '../../../machines/paxos/log.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Each history is a peer's digest after each slot. A message takes 1 ms. */
function createCluster(...histories) {
  const founders = foundingMembership(histories.map((_, seat) => `peer:${seat + 1}`));
  const down = new Set();
  const peers = histories.map((history, id) => {
    const send = (to, _, message) =>
      down.has(id) || down.has(to) || setTimeout(() => peers[to].receive(message), 1);
    const host = {
      identity: { id, founders },
      tuning: {},
      router: { send },
      clock: { now: Date.now, setTimeout, clearTimeout },
      logger: { error() {}, info() {} },
      fail: (error) => Object.assign(peer, { failure: error }),
    };
    const store = { digest: 0 };
    let isHeld = false;
    const gateway = {
      setInDoubt: (held) => {
        isHeld = held;
      },
      submit: ({ local, done }) => (local || !isHeld) && done({ ok: true }),
    };
    const view = new PeerView(host, () => ({}));
    const check = new DivergenceCheck(host, store);
    const guard = new DivergenceGuard(host, view, gateway, check);
    guard.begin({ alarmsChanged() {}, executed() {}, contradicted() {} });
    const peer = {
      failure: undefined,
      receive(message) {
        if (!peer.failure) for (const part of [view, check, guard]) part.receive(message);
      },
      execute(digests) {
        for (store.digest of digests) peer.receive({ type: 'apply', index: view.lastExecuted + 1 });
      },
      try(request = {}) {
        let outcome = peer.failure ? 'stopped' : 'waits';
        const done = ({ ok }) => {
          outcome = ok ? 'serves' : 'refuses';
        };
        if (!peer.failure) guard.submit({ ...request, done });
        return outcome;
      },
    };
    peer.execute(history);
    return peer;
  });
  let leader = NO_BALLOT;
  const elect = (id) => {
    leader = nextBallot(leader, id);
    for (const peer of peers) peer.receive({ type: 'leadership', leader, reachable: true });
  };
  const after = (ms) => {
    vi.advanceTimersByTime(ms);
    return peers.map((peer) => peer.try()).join(' ');
  };
  return { peers, down, elect, after };
}

test('under a new leader peers serve after one round trip', () => {
  const { elect, after } = createCluster([1, 2], [1, 2], [1]);
  for (const leader of [0, 1]) {
    elect(leader);
    expect([after(0), after(2)]).toEqual(['waits waits waits', 'serves serves serves']);
  }
});

test.each([0, 1])('a contradicted peer never serves, and stops, while %i leads', (leader) => {
  const { peers, elect, after } = createCluster([1, 7], [1, 2, 3], [1, 2, 3]);
  elect(leader);
  for (let ms = 0; ms < 50; ms++) expect(after(1)).not.toMatch(/^serves/);
  expect(after(5000)).toBe('stopped serves serves');
  expect(peers[0].failure.message).toMatch(/rolled back.*module.*--replace/);
});

test('a follower that is ahead of all waits until it can be compared', () => {
  const { peers, elect, after } = createCluster([1, 7, 8], [1], [1]);
  elect(1);
  expect(after(10_000)).toBe('waits serves serves');
  for (const peer of peers.slice(1)) peer.execute([2, 3]);
  expect(after(300)).toBe('stopped serves serves');
});

test('a leader does not wait long for followers that cannot compare', () => {
  const { down, elect, after } = createCluster([1], [], [1]);
  down.add(2);
  elect(0);
  expect(after(1300)).toMatch(/^serves/);
});

test('two of five stop, although they agree with each other', () => {
  const { elect, after } = createCluster([7], [7], [1], [1], [1]);
  elect(0);
  expect(after(100)).toBe('stopped stopped serves serves serves');
});

test.each([[[[1], [2]]], [[[1], [2], [3]]]])('with no majority, all of %j refuse', (histories) => {
  const { peers, elect, after } = createCluster(...histories);
  elect(0);
  expect(after(1500)).toMatch(/^(waits ?)+$/);
  expect(after(1000)).toMatch(/^(refuses ?)+$/);
  expect(peers[0].try({ local: true })).toBe('refuses');
  expect(peers[0].try({ local: true, body: { op: 'status' } })).toBe('serves');
  expect(peers[0].try({ body: { op: 'requireRoot' } })).toBe('serves');
});

test('a peer that returns decides a dispute', () => {
  const { down, elect, after } = createCluster([1], [2], [2]);
  down.add(2);
  elect(0);
  expect(after(3000)).toBe('refuses refuses waits');
  down.clear();
  expect(after(300)).toBe('stopped serves serves');
});

test('two values in one slot are put down to a rolled-back disk', () => {
  const instance = (value) => [{ index: 1, ballot: 1, value }];
  const rival = { kind: 'batch', ballot: 1, origin: 0, id: 1, commands: new Uint8Array(1) };
  const explain = () => {
    try {
      append(append(emptyLog(), instance(NOOP)), instance(rival));
    } catch (error) {
      return explainConflict(error);
    }
  };
  expect(explain()).toContain('rolled back');
});
