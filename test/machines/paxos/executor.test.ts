import { expect, test } from 'vitest';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { execute } from '../../../machines/paxos/executor/execution.ts';
import { FOUNDERS } from '../../../runtime/explorer/bounds.ts';
import { A, A1, B1, C2, instance } from './charts/fixtures.ts';
import { take } from './steps.ts';

// With a lower one, whoever installs this state could commit a vote of its own that lost.
test('a checkpoint has the highest ballot of the slots executed', () => {
  let context = { self: A, checkpoint: firstCheckpoint(FOUNDERS), unsavedBytes: 0 };
  const ballots = [B1, C2, A1].map((ballot, at) => {
    context = take(execute, context, { instance: instance(at + 1, ballot) }).after;
    return context.checkpoint.ballot;
  });
  expect(ballots).toEqual([B1, C2, C2]);
});
