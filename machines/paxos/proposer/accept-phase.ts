/** Algorithm 2, the leader's side: give each value a slot, gather votes, commit in order. */
import type { Ballot } from '../ballot.ts';
import { membershipAfter, membershipsThrough, NOOP, type Value } from '../instance.ts';
import { bytesOf } from '../log.ts';
import { type PeerId, peersOf } from '../membership.ts';
import type { Accepted, Elected, Propose, Read, Send } from '../messages.ts';
import { isQuorum, withVote } from '../quorum.ts';
import {
  type Changes,
  MAX_BYTES_IN_FLIGHT,
  MAX_REPLAY_BYTES_IN_FLIGHT,
  MAX_REPLAYS_IN_FLIGHT,
  MAX_SLOTS_IN_FLIGHT,
  NO_TERM,
  type Proposal,
  type ProposerContext,
} from './context.ts';

export function beginTerm(_: ProposerContext, elected: Elected): Changes {
  const { ballot, lastCommitted, membership, instances } = elected;
  return {
    ...NO_TERM,
    ballot,
    lastCommitted,
    lastIndex: instances.at(-1)?.index ?? lastCommitted,
    memberships: membershipsThrough(membership, instances),
    merged: instances,
    lastReplayed: lastCommitted,
    lastAnnounced: lastCommitted,
  };
}

export function endTerm(): Changes {
  return NO_TERM;
}

/** The whole ballot is compared, not its owner: this peer may have led at an earlier one. */
export function isForOtherBallot(context: ProposerContext, event: { ballot: Ballot }): boolean {
  return event.ballot !== context.ballot;
}

export function isForThisBallot(context: ProposerContext, event: { ballot: Ballot }): boolean {
  return event.ballot === context.ballot;
}

export function refuseAsFollower(
  context: ProposerContext,
  event: Propose | Read,
  send: Send,
): Changes {
  const { from, id } = event;
  send(from, 'gateway', { type: 'refused', from: context.self, id, reason: 'not-leader' });
  return undefined;
}

export function refuseAsBusy(context: ProposerContext, event: Propose | Read, send: Send): Changes {
  const { from, id } = event;
  send(from, 'gateway', { type: 'refused', from: context.self, id, reason: 'busy' });
  return undefined;
}

export function hasRoom({ inFlight, memberships }: ProposerContext, { value }: Propose): boolean {
  if (inFlight.length >= MAX_SLOTS_IN_FLIGHT || bytesOf(inFlight) >= MAX_BYTES_IN_FLIGHT)
    return false;
  if (value.kind !== 'membership') return true;
  // Changes go one at a time, each built on the committed membership.
  const [current, pending] = memberships;
  return current !== undefined && !pending && membershipAfter(current, value) !== current;
}

export function propose(context: ProposerContext, { value }: Propose, send: Send): Changes {
  const index = context.lastIndex + 1;
  // A new change needs no promises from its members: the quorum that elected this leader had
  // nothing in this slot, so no lower ballot can ever commit it or anything after it.
  const memberships =
    value.kind === 'membership' ? [...context.memberships, value.membership] : context.memberships;
  const proposal = startProposal({ ...context, memberships }, index, value, send);
  return { lastIndex: index, memberships, inFlight: [...context.inFlight, proposal] };
}

export function isReplayed({ merged, mergedCursor }: ProposerContext): boolean {
  return mergedCursor === merged.length;
}

/** New commands do not count against it, since they cannot commit until it has ended. */
export function canReplay({ inFlight, lastReplayed }: ProposerContext): boolean {
  const replays = inFlight.filter(({ index }) => index <= lastReplayed);
  return replays.length < MAX_REPLAYS_IN_FLIGHT && bytesOf(replays) < MAX_REPLAY_BYTES_IN_FLIGHT;
}

/** Proposes the merged log's next slot again. A hole gets a no-op, or execution would stop there. */
export function replayNext(context: ProposerContext, _: unknown, send: Send): Changes {
  const index = context.lastReplayed + 1;
  const next = context.merged[context.mergedCursor];
  const recovered = next?.index === index ? next.value : undefined;
  const proposal = startProposal(context, index, recovered ?? NOOP, send);
  return {
    lastReplayed: index,
    mergedCursor: context.mergedCursor + (recovered ? 1 : 0),
    inFlight: [...context.inFlight, proposal].sort((a, b) => a.index - b.index),
  };
}

export function dropMerged(): Changes {
  return { merged: [], mergedCursor: 0 };
}

function startProposal(
  context: ProposerContext,
  index: number,
  value: Value,
  send: Send,
): Proposal {
  const proposal = { index, value, votes: [], overdue: false };
  sendAccepts(context, proposal, send);
  return proposal;
}

/** The leader's own acceptor is asked like any other, and votes only after its own sync. */
function sendAccepts(context: ProposerContext, proposal: Proposal, send: Send): void {
  const { self, ballot, memberships } = context;
  const { index, value, votes } = proposal;
  const accept = { type: 'accept', from: self, ballot, index, value } as const;
  for (const peer of peersOf(memberships))
    if (!votes.includes(peer)) send(peer, 'acceptor', accept);
}

/** A slot that is given out is never given up: every later one waits for it. */
export function resendAccepts(context: ProposerContext, _: unknown, send: Send): Changes {
  for (const proposal of context.inFlight)
    if (proposal.overdue) sendAccepts(context, proposal, send);
  return { inFlight: context.inFlight.map((proposal) => ({ ...proposal, overdue: true })) };
}

export function isAwaited(context: ProposerContext, { ballot, index }: Accepted): boolean {
  return ballot === context.ballot && index > context.lastCommitted;
}

/**
 * Votes arrive in any order, but slots commit in order, because each slot's quorum is that of the
 * membership which the slots before it leave.
 */
export function countVote(context: ProposerContext, vote: Accepted, send: Send): Changes {
  const { self, ballot } = context;
  let { lastCommitted, memberships } = context;
  const inFlight = context.inFlight.map((proposal) =>
    proposal.index === vote.index
      ? { ...proposal, votes: withVote(proposal.votes, vote.from) }
      : proposal,
  );

  const waiting = new Set<PeerId>();
  for (const { index, value, votes } of inFlight) {
    const [membership] = memberships;
    if (index !== lastCommitted + 1 || !membership || !isQuorum(membership, votes)) break;
    lastCommitted = index;
    waiting.add(self);
    if (value.kind === 'batch') waiting.add(value.origin);
    if (membershipAfter(membership, value) !== membership) {
      for (const peer of peersOf(memberships)) waiting.add(peer);
      memberships = memberships.slice(1);
    }
  }
  for (const peer of waiting) {
    send(peer, 'acceptor', { type: 'chosen', from: self, ballot, lastCommitted });
  }
  const committed = lastCommitted - context.lastCommitted;
  return { lastCommitted, memberships, inFlight: inFlight.slice(committed) };
}

export function hasNews({ lastCommitted, lastAnnounced }: ProposerContext): boolean {
  return lastCommitted > lastAnnounced;
}

/** Tells the peers that were not waiting, so that their watchers need not wait for a heartbeat. */
export function announce(context: ProposerContext, _: unknown, send: Send): Changes {
  const { self, ballot, lastCommitted, memberships } = context;
  const chosen = { type: 'chosen', from: self, ballot, lastCommitted } as const;
  for (const peer of peersOf(memberships)) if (peer !== self) send(peer, 'acceptor', chosen);
  return { lastAnnounced: lastCommitted };
}
