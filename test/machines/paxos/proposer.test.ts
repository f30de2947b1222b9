import { expect, test } from 'vitest';
import { NO_TERM } from '../../../machines/paxos/proposer/context.ts';
import { releaseReads } from '../../../machines/paxos/proposer/reads.ts';
import { FOUNDERS } from '../../../runtime/explorer/bounds.ts';
import { A, A1, B, TIMED } from './charts/fixtures.ts';
import { take } from './steps.ts';

const leader = { ...TIMED, ...NO_TERM, ballot: A1, memberships: [FOUNDERS] };

test("a follower's read comes with what is chosen, which the leader's own acceptor knows", () => {
  const reads = [A, B].map((from) => ({ from, id: 1, index: 0, round: 1, votes: [A, B] }));
  const { sent } = take(releaseReads, { ...leader, reads });
  expect(sent.map(({ to, type }) => [to, type])).toEqual([
    [A, 'readable'],
    [B, 'chosen'],
    [B, 'readable'],
  ]);
});
