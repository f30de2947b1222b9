/** Moving the log's marks: committing, handing instances to the executor, and its answers. */

import { invariant } from '../../invariant.ts';
import type { Ballot } from '../ballot.ts';
import { StaleStoreError } from '../durable.ts';
import { membershipAfter, membershipsThrough } from '../instance.ts';
import { checkLog, commit, markExecuted, reach, run, skipTo } from '../log.ts';
import type { Archived, Position, Restored, Saved, Send } from '../messages.ts';
import { isQuorumOfAll } from '../quorum.ts';
import { instancesIn } from '../slots.ts';
import type { AcceptorContext, Changes } from './context.ts';

/**
 * Commits what the leader says is chosen, but only instances of its own ballot: one left by an
 * earlier leader may hold a value that lost.
 */
export function commitAtBallot(
  context: AcceptorContext,
  leader: { readonly ballot: Ballot; readonly lastCommitted: number },
  send: Send,
): AcceptorContext {
  const last = reach(context.log, leader.lastCommitted, ({ ballot }) => ballot === leader.ballot);
  return commitThrough(context, last, send);
}

export function commitThrough(context: AcceptorContext, last: number, send: Send): AcceptorContext {
  const { lastCommitted } = context.log;
  if (last <= lastCommitted) return context;
  return executeFrom({ ...context, log: commit(context.log, last) }, lastCommitted + 1, send);
}

function executeFrom(context: AcceptorContext, first: number, send: Send): AcceptorContext {
  let { membership } = context;
  for (const instance of run(context.log, first, context.log.lastCommitted)) {
    send(context.self, 'executor', { type: 'execute', instance });
    membership = membershipAfter(membership, instance.value);
  }
  return { ...context, membership };
}

export function onSaved({ log }: AcceptorContext, { lastExecuted, stateBytes }: Saved): Changes {
  return { log: markExecuted(log, lastExecuted), ...(stateBytes !== undefined && { stateBytes }) };
}

export function onArchived(_: AcceptorContext, { lastExecuted }: Archived): Changes {
  return { lastArchived: lastExecuted };
}

/** Lines the log up with the store, at start-up or after a snapshot. Either may be ahead. */
export function onRestored(context: AcceptorContext, event: Restored, send: Send): Changes {
  const { self } = context;
  const { lastExecuted, ballot, membership } = event.checkpoint;
  const { trimmed } = context.log;
  // There are no members until the store has first been heard from.
  if (trimmed > lastExecuted && context.membership.members.length === 0) {
    throw new StaleStoreError(
      `it ends at slot ${lastExecuted}, and the log has been trimmed through slot ${trimmed}`,
    );
  }
  invariant(trimmed <= lastExecuted, 'the store holds all that the log has trimmed');

  // Whatever is proposed at or above the ballot that chose a slot carries the chosen value.
  const known = reach(context.log, lastExecuted, (instance) => instance.ballot >= ballot);
  const log =
    known < lastExecuted
      ? skipTo(context.log, lastExecuted)
      : markExecuted(commit(context.log, known), lastExecuted);
  checkLog(log);

  // Without this, a peer could lead at a ballot lower than one whose decisions it has learnt.
  if (ballot > context.promised) send(self, 'prepareLoop', { type: 'raised', ballot });
  const promised = Math.max(context.promised, ballot);

  const restored = { ...context, promised, log, membership, fetchPatience: 0 };
  send(self, 'gateway', positionOf(restored));
  return executeFrom(restored, lastExecuted + 1, send);
}

/** A change that is not known to be chosen counts too: the voters that it adds may have a leader. */
export function reportSoleVoter(context: AcceptorContext, _: unknown, send: Send): Changes {
  const { self, log, membership } = context;
  const memberships = membershipsThrough(membership, instancesIn(log.slots, log.lastCommitted + 1));
  if (isQuorumOfAll(memberships, [self])) send(self, 'prepareLoop', { type: 'soleVoter' });
  return undefined;
}

export function positionOf(context: AcceptorContext): Position {
  const { promised, log, globalLastExecuted, membership } = context;
  const { trimmed, lastExecuted, lastCommitted, lastIndex, bytes } = log;
  return {
    type: 'position',
    promised,
    trimmed,
    globalLastExecuted,
    lastExecuted,
    lastCommitted,
    lastIndex,
    logBytes: bytes,
    membership,
  };
}
