import { expect, test } from 'vitest';
import { isRetiringLeader } from '../../../machines/paxos/handover/succession.ts';
import { A, A1, B } from './charts/fixtures.ts';

test.each([true, false])('a leader hands over only to a voter (%s)', (voter) => {
  const members = [
    { id: A, voter: true },
    { id: B, voter },
  ];
  const assessment = { ballot: A1, membership: { version: 1, members } };
  expect(isRetiringLeader({ self: A, assessment, isRetiring: true })).toBe(voter);
});
