import { expect, test } from 'vitest';
import { prepareLoopContext } from '../../../machines/paxos/prepare-loop/context.ts';
import { mergePromise } from '../../../machines/paxos/prepare-loop/election.ts';
import { countAnswer, probe } from '../../../machines/paxos/prepare-loop/pre-vote.ts';
import { FOUNDERS } from '../../../runtime/explorer/bounds.ts';
import { B, B1, C, TIMED } from './charts/fixtures.ts';
import { take } from './steps.ts';

const LEARNER = { id: 19, address: 'd:1', voter: false };
const candidate = {
  ...prepareLoopContext(TIMED),
  membership: { version: 1, members: [...FOUNDERS.members, LEARNER] },
};

test('a candidate probes only the other voters', () => {
  expect(take(probe, candidate).sent.map(({ to }) => to)).toEqual([B, C]);
});

test('a candidate tells its gateway, once, of a leader that only others hear', () => {
  const answer = { from: C, leader: B1, ballot: B1 };
  const { after, sent } = take(countAnswer, candidate, answer);
  expect(sent).toMatchObject([{ address: 'gateway', leader: B1, reachable: false }]);
  expect(take(countAnswer, after, answer).sent).toEqual([]);
});

test('a candidate links with the members of a change that it recovers', () => {
  const { membership } = candidate;
  const instances = [{ index: 1, ballot: B1, value: { kind: 'membership', membership } }];
  const page = { from: B, instances, more: false };
  const { sent } = take(mergePromise, { ...candidate, membership: FOUNDERS }, page);
  expect(sent[0]).toMatchObject({ address: 'links', type: 'meet', members: membership.members });
});
