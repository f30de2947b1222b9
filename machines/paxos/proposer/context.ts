import { type Ballot, NO_BALLOT } from '../ballot.ts';
import type { Instance, Value } from '../instance.ts';
import type { Membership, PeerId } from '../membership.ts';
import type { Votes } from '../quorum.ts';

/** Beyond this, proposals are refused. */
export const MAX_SLOTS_IN_FLIGHT = 96;
/** Replay takes only part of the window, so new commands run alongside it. */
export const MAX_REPLAYS_IN_FLIGHT = 32;
/**
 * The window in bytes, and replay's. With one more value each they stay under what an acceptor may
 * queue for its disk, or a leader could fill its own and resign, and so could each one after it.
 */
export const MAX_BYTES_IN_FLIGHT = 12 * 1024 * 1024;
export const MAX_REPLAY_BYTES_IN_FLIGHT = 4 * 1024 * 1024;
export const MAX_READS_IN_FLIGHT = 96;

/** A follower executes the slots of this long in one go, at a fraction of the cost of one by one. */
export const ANNOUNCE_DELAY_MS = 20;

export interface ProposerInput {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
}

export interface Proposal {
  readonly index: number;
  readonly value: Value;
  readonly votes: Votes;
  /** It has been in flight since before the last resend. */
  readonly overdue: boolean;
}

export interface PendingRead {
  readonly from: PeerId;
  readonly id: number;
  /** The last slot given out when the read arrived. */
  readonly index: number;
  readonly round: number;
  readonly votes: Votes;
}

/** All of this belongs to one ballot, and is dropped with it. */
export interface Term {
  readonly ballot: Ballot;
  readonly lastCommitted: number;
  readonly lastAnnounced: number;
  readonly lastIndex: number;
  /** The membership for slot `lastCommitted + 1`, then those that uncommitted slots bring in. */
  readonly memberships: readonly Membership[];
  /** In slot order. */
  readonly inFlight: readonly Proposal[];
  /** The merged log, the place reached in it, and the last slot replayed. */
  readonly merged: readonly Instance[];
  readonly mergedCursor: number;
  readonly lastReplayed: number;
  readonly reads: readonly PendingRead[];
  readonly round: number;
}

export type ProposerContext = ProposerInput & Term;

/** What a step returns. */
export type Changes = Partial<ProposerContext> | undefined;

export const NO_TERM: Term = {
  ballot: NO_BALLOT,
  lastCommitted: 0,
  lastAnnounced: 0,
  lastIndex: 0,
  memberships: [],
  inFlight: [],
  merged: [],
  mergedCursor: 0,
  lastReplayed: 0,
  reads: [],
  round: 0,
};
