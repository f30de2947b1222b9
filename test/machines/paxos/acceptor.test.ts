import { expect, test } from 'vitest';
import { fetchIfBehind, onFetch } from '../../../machines/paxos/acceptor/catch-up.ts';
import { acceptorContext } from '../../../machines/paxos/acceptor/context.ts';
import { onAccept } from '../../../machines/paxos/acceptor/handlers.ts';
import { onRestored } from '../../../machines/paxos/acceptor/progress.ts';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { FOUNDERS } from '../../../runtime/explorer/bounds.ts';
import { A, A1, B, B1, batch, C2, instance } from './charts/fixtures.ts';
import { take } from './steps.ts';

/** It has promised B1, and each of its slots fills a page. */
function acceptorWith(slots: number, lastCommitted = slots) {
  const instances = Array.from({ length: slots }, (_, at) => instance(at + 1, B1));
  return acceptorContext({
    self: A,
    recovered: { promised: B1, trimmed: 0, lastCommitted, instances },
    policy: { trim: 'adaptive', maxLogBytes: 2 ** 30 },
    pageBytes: 1,
  });
}

test.each([
  ['a chosen slot keeps its value', 1, C2],
  ['a ballot has one value for a slot', 2, B1],
])('an Accept stops the peer unless %s', (claim, index, ballot) => {
  const accept = (value) => take(onAccept, acceptorWith(2, 1), { from: B, ballot, index, value });
  expect(accept(batch(index, B1)).after.held).toHaveLength(1);
  expect(() => accept(batch(99, B1))).toThrow(claim);
});

test.each([
  [A1, []],
  [B1, []],
  [C2, [{ to: A, address: 'prepareLoop', type: 'raised', ballot: C2 }]],
])('the prepare loop hears of a snapshot at ballot %i only if that is higher', (ballot, raised) => {
  const checkpoint = { ...firstCheckpoint(FOUNDERS), lastExecuted: 3, ballot };
  const { sent } = take(onRestored, acceptorWith(0), { checkpoint });
  expect(sent.filter(({ type }) => type === 'raised')).toEqual(raised);
});

test('a reader that advances is sent pages ahead, and one that repeats itself starts afresh', () => {
  let context = acceptorWith(12);
  const fetch = (index) => {
    const { after, sent } = take(onFetch, context, { from: B, index });
    context = after;
    return sent.map(({ instances }) => instances[0].index);
  };
  expect([1, 2, 3, 3].map(fetch)).toEqual([[1], [2, 3, 4, 5], [6, 7, 8, 9], [3]]);
});

test('with too much committed and unsaved, Accepts are dropped, and only a leader resigns', () => {
  const context = acceptorWith(0);
  const backlogged = { ...context, log: { ...context.log, committedBytes: 2 ** 27 + 1 } };
  const accept = (from) =>
    take(onAccept, backlogged, { from, ballot: B1, index: 1, value: batch(1, B1) });
  expect(accept(B)).toEqual({ after: backlogged, sent: [] });
  expect(accept(A).sent).toMatchObject([{ to: A, type: 'resign' }]);
});

test('a follower that is behind fetches at once, and again at every third heartbeat', () => {
  let context = acceptorWith(0);
  const fetches = Array.from({ length: 4 }, () => {
    const { after, sent } = take(fetchIfBehind, context, { from: B, lastCommitted: 5 });
    context = after;
    return sent.length;
  });
  expect(fetches).toEqual([1, 0, 0, 1]);
});
