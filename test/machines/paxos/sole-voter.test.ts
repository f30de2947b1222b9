import { expect, test } from 'vitest';
import { createActor } from 'xstate';
import { acceptorContext } from '../../../machines/paxos/acceptor/context.ts';
import { reportSoleVoter } from '../../../machines/paxos/acceptor/progress.ts';
import { EMPTY_RECORD } from '../../../machines/paxos/durable.ts';
import { prepareLoop } from '../../../machines/paxos/prepare-loop/chart.ts';
import { A, A1, B, TIMED } from './charts/fixtures.ts';
import { take } from './steps.ts';

const member = (id, voter = true) => ({ id, address: `peer${id}:1`, voter });

function isReported(members, uncommitted = undefined) {
  const value = { kind: 'membership', membership: { version: 1, members: uncommitted } };
  const instances = uncommitted ? [{ index: 1, ballot: A1, value }] : [];
  const recovered = { ...EMPTY_RECORD, promised: A1, instances };
  const context = acceptorContext({ self: A, recovered, policy: { trim: 'adaptive' } });
  const membership = { version: 0, members };
  return take(reportSoleVoter, { ...context, membership }).sent.length === 1;
}

test('a peer is the only voter if no other votes, now or by a change that it has accepted', () => {
  expect(isReported([member(A)])).toBe(true);
  expect(isReported([member(A), member(B, false)])).toBe(true);
  expect(isReported([member(A), member(B)])).toBe(false);
  expect(isReported([member(A, false), member(B)])).toBe(false);
  expect(isReported([])).toBe(false);
  expect(isReported([member(A), member(B, false)], [member(A), member(B)])).toBe(false);
});

test.each([
  [false, 'surveying'],
  [true, 'waiting'],
])('an only voter that was dialled (%s) as it started is then %s', (wasDialled, follower) => {
  const actor = createActor(prepareLoop, { input: { ...TIMED, wasDialled } }).start();
  actor.send({ type: 'soleVoter' });
  expect(actor.getSnapshot().value).toEqual({ follower });
  actor.stop();
});
