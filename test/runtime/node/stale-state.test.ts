import { expect, test } from 'vitest';
import { startAcceptor, VOLATILE } from '../../../actors/consensus.ts';
import { Router } from '../../../actors/host/router.ts';
import { DamageError } from '../../../actors/storage/errors.ts';
import { EMPTY_RECORD, firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { callsForReplacement } from '../../../runtime/node/contacts.ts';
import { failureReport } from '../../../runtime/node/failure-report.ts';
import { reportedError } from '../../../runtime/node/orders.ts';

const peers = ['127.0.0.1:1', '127.0.0.1:3', '127.0.0.1:5'];
const REPLACING = { id: 0, peers, replace: true };

/** What the main thread hears when a log trimmed through slot 10 meets stores at these slots. */
function failuresWith(...slots: number[]) {
  const failures = [];
  const fail = (error) => failures.push(reportedError(failureReport(error)));
  const router = new Router(0, () => {}, fail);
  const host = { identity: { id: 0 }, tuning: {}, clock: { clearTimeout }, router, fail };
  const recovered = { ...EMPTY_RECORD, trimmed: 10, lastCommitted: 10 };
  startAcceptor(host, { ...VOLATILE, recovered });
  router.open();
  for (const lastExecuted of slots) {
    const checkpoint = { ...firstCheckpoint(foundingMembership(peers)), lastExecuted };
    router.send(0, 'acceptor', { type: 'restored', checkpoint });
  }
  return failures;
}

test('a state that starts behind the trim point is damage, which --replace acts on', () => {
  expect(failuresWith(10)).toEqual([]);
  const [error] = failuresWith(9);
  expect(error).toBeInstanceOf(DamageError);
  expect(error.message).toMatch(/state\/ .* slot 9, .* slot 10\. .* --replace/);
  expect(callsForReplacement(REPLACING, error)).toBe(true);
});

test('a state that falls behind it while the peer runs is a broken invariant', () => {
  const [error] = failuresWith(10, 9);
  expect(error.message).toMatch(/^invariant broken/);
  expect(callsForReplacement(REPLACING, error)).toBe(false);
});
