/** The failure detector (paper 3.4): who seems to lead, and how long to wait for it. */
import { type Ballot, NO_BALLOT, ownerOf } from '../ballot.ts';
import type { Heard, Interval, Role, Send, TakeOver } from '../messages.ts';
import { longestRoundTripMs, roundTripMsTo } from '../round-trip.ts';
import { type Changes, NO_CANDIDACY, type PrepareLoopContext } from './context.ts';

type Delay = (args: { context: PrepareLoopContext; self?: unknown }) => number;

/** Each defeat doubles the timeout, so rivals on slow disks stop outbidding each other. */
export const MAX_DEFEATS = 3;
/** An answer may be queued behind a window of bulk, each way. */
const ROUND_TRIP_MARGIN = 1.5;

/**
 * `random` is drawn afresh for each wait, so that peers seldom time out together. `leastMs` stretches
 * every timeout alike, so that a peer whose interval has grown still waits longer than the others.
 */
export function electionDelays(
  random: Delay,
  leastMs: Delay = () => 0,
): Record<
  'electionTimeout' | 'twoHeartbeats' | 'firstHeartbeat' | 'restOfTimeout' | 'patience',
  Delay
> {
  const stretch: Delay = (args) => Math.max(1, leastMs(args) / 2.5 / args.context.commitIntervalMs);
  const timeout: Delay = (args) =>
    (2.5 + random(args) / 2) *
    args.context.currentIntervalMs *
    2 ** args.context.defeats *
    stretch(args);
  const twoHeartbeats: Delay = ({ context }) => 2 * context.commitIntervalMs;
  return {
    electionTimeout: (args) =>
      timeout(args) + ROUND_TRIP_MARGIN * longestRoundTripMs(args.context.links),
    twoHeartbeats,
    // The promise has to reach the candidate, and its heartbeat to come back.
    firstHeartbeat: (args) => twoHeartbeats(args) + longestRoundTripMs(args.context.links),
    // One lost packet holds up the leader's heartbeats for a round trip. Other peers' do not count.
    restOfTimeout: (args) =>
      timeout(args) -
      twoHeartbeats(args) +
      roundTripMsTo(args.context.links, ownerOf(args.context.leader)),
    // Uneven, so that probes cannot fall into step with a flapping link.
    patience: (args) => (0.5 + random(args)) * args.context.currentIntervalMs,
  };
}

export function adoptInterval(_: PrepareLoopContext, event: Interval): Changes {
  return { currentIntervalMs: event.commitIntervalMs };
}

export function noteBallot(context: PrepareLoopContext, event: { ballot: Ballot }): Changes {
  return { highestSeen: Math.max(context.highestSeen, event.ballot) };
}

export function isFromOtherPeer({ self }: PrepareLoopContext, event: { ballot: Ballot }): boolean {
  return ownerOf(event.ballot) !== self;
}

export function isFromLeader({ leader }: PrepareLoopContext, { ballot }: TakeOver): boolean {
  return ballot === leader;
}

/** Whoever dialled may be of a cluster that this peer has forgotten, and needs time to say so. */
export function wasNotDialled({ wasDialled }: PrepareLoopContext): boolean {
  return !wasDialled;
}

export function follow(context: PrepareLoopContext, { ballot }: Heard, send: Send): Changes {
  if (context.leader === ballot && context.reachable) return undefined;
  return { ...NO_CANDIDACY, defeats: 0, ...announce(context, 'follower', ballot, true, send) };
}

export function forgetLeader(context: PrepareLoopContext, _: unknown, send: Send): Changes {
  return { ...NO_CANDIDACY, ...announce(context, 'follower', NO_BALLOT, false, send) };
}

export function announce(
  { self }: PrepareLoopContext,
  role: Role,
  leader: Ballot,
  reachable: boolean,
  send: Send,
): Pick<PrepareLoopContext, 'leader' | 'reachable'> {
  send(self, 'gateway', { type: 'leadership', role, leader, reachable });
  return { leader, reachable };
}
