/** The leader's side of a handover: let the batches in flight land, then ask a voter to stand. */
import { invariant } from '../../invariant.ts';
import { NO_BALLOT } from '../ballot.ts';
import type { PeerId } from '../membership.ts';
import type { Assessed, HandOver, Send } from '../messages.ts';
import { isQuorum } from '../quorum.ts';
import { successor } from '../reconfiguration.ts';
import type { Changes, HandoverContext } from './context.ts';

type Delay = (args: { context: HandoverContext }) => number;

function scaled(intervals: number, minMs: number, maxMs: number, roundTrips = 0): Delay {
  return ({ context: { commitIntervalMs, assessment } }) =>
    Math.min(
      Math.max(intervals * commitIntervalMs, minMs, (roundTrips + 0.5) * assessment.roundTripMs),
      maxMs,
    );
}

/**
 * Each wait ends with what it waits for, so these only bound a handover that goes wrong. At their
 * longest, clients are released before their requests time out, and a stop is still a clean one.
 */
export const handoverDelays = {
  choiceTimeout: scaled(6, 1000, 2500, 1),
  /** A batch takes a round trip and a sync. */
  landingTimeout: scaled(5, 750, 1500, 1),
  /** The request, an election and the first heartbeat take two round trips and two syncs. */
  successionTimeout: scaled(10, 1500, 3000, 2),
  /** A write that met a closing connection instead of a redirect would leave its client in doubt. */
  redirectTime: scaled(1, 200, 1000),
};

export function observe(_: HandoverContext, assessment: Assessed): Changes {
  return { assessment };
}

export function announceLeaving(context: HandoverContext, _: unknown, send: Send): Changes {
  const { self, assessment } = context;
  for (const { id } of assessment.membership.members) {
    if (id !== self) send(id, 'liveness', { type: 'leaving', from: self });
  }
  return { isRetiring: true };
}

export function isRetiring(context: HandoverContext): boolean {
  return context.isRetiring;
}

export function isRetiringLeader({ self, assessment, isRetiring }: HandoverContext): boolean {
  const hasOtherVoter = assessment.membership.members.some(({ id, voter }) => voter && id !== self);
  return isRetiring && assessment.ballot !== NO_BALLOT && hasOtherVoter;
}

export function isForThisTerm({ assessment }: HandoverContext, { ballot }: HandOver): boolean {
  return ballot !== NO_BALLOT && ballot === assessment.ballot;
}

export function beginAsAsked(_: HandoverContext, { ballot, successor }: HandOver): Changes {
  return { ballot, successor };
}

export function beginUnasked({ assessment }: HandoverContext): Changes {
  return { ballot: assessment.ballot };
}

/** A whole cluster that stops at once has nobody to hand over to, and should not wait. */
export function isFutile({ assessment }: HandoverContext): boolean {
  return !isQuorum(assessment.membership, assessment.staying);
}

export function isDeposed({ assessment, ballot }: HandoverContext): boolean {
  return assessment.ballot !== ballot;
}

function candidateOf(context: HandoverContext): PeerId | undefined {
  const next = successor(context.assessment, context.self, context.successor);
  return 'id' in next ? next.id : undefined;
}

export function hasCandidate(context: HandoverContext): boolean {
  return candidateOf(context) !== undefined;
}

export function choose(context: HandoverContext): Changes {
  return { successor: candidateOf(context) };
}

export function holdClients({ self }: HandoverContext, _: unknown, send: Send): Changes {
  send(self, 'gateway', { type: 'hold', held: true });
  return undefined;
}

export function releaseClients({ self }: HandoverContext, _: unknown, send: Send): Changes {
  send(self, 'gateway', { type: 'hold', held: false });
  return undefined;
}

export function askToTakeOver(context: HandoverContext, _: unknown, send: Send): Changes {
  const { self, ballot, successor } = context;
  invariant(successor !== undefined, 'a successor is chosen before it is asked');
  send(self, 'admin', { type: 'handingOver', successor });
  send(successor, 'prepareLoop', { type: 'takeOver', from: self, ballot });
  return undefined;
}

/** Until then the successor may need this peer's promise, and its clients have nowhere to go. */
export function isSucceeded({ assessment, ballot }: HandoverContext): boolean {
  return assessment.reachable && assessment.leader > ballot;
}

export function isSuccessorGone({ assessment, successor }: HandoverContext): boolean {
  return !assessment.staying.some((id) => id === successor);
}

export function mustRedirect(context: HandoverContext): boolean {
  return context.isRetiring && isSucceeded(context);
}

export function forget(): Changes {
  return { ballot: NO_BALLOT, successor: undefined };
}

export function reportRetired({ self }: HandoverContext, _: unknown, send: Send): Changes {
  send(self, 'admin', { type: 'retired' });
  return undefined;
}
