import { type Ballot, NO_BALLOT } from '../ballot.ts';
import type { Membership, PeerId } from '../membership.ts';
import type { OpenLink, PeerProgress } from '../messages.ts';

export interface LivenessInput {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
  readonly membership: Membership;
}

/** All of this belongs to one leadership, and is dropped with it. */
export interface Term {
  /** NO_BALLOT unless this peer leads. */
  readonly ballot: Ballot;
  readonly heartbeat: number;
  /** As of the latest heartbeat, and of the one before. */
  readonly peers: readonly PeerProgress[];
  readonly before: readonly PeerProgress[];
  /** The leader's own commit index at each of its last few heartbeats, oldest first. */
  readonly marks: readonly number[];
  /** Each peer's latest inquiry, and the heartbeat at which it came. */
  readonly inquiries: readonly { from: PeerId; id: number; heartbeat: number }[];
}

export interface LivenessContext extends LivenessInput, Term {
  /** A state that has executed this slot has `membership`. */
  readonly changedAt: number;
  readonly links: readonly OpenLink[];
  /** What the prepare loop last said. */
  readonly leader: Ballot;
  readonly reachable: boolean;
  /** The peers that have lately said that they are stopping, and at which heartbeat. */
  readonly leaving: readonly { from: PeerId; heartbeat: number }[];
}

/** What a step returns. */
export type Changes = Partial<LivenessContext> | undefined;

export const NO_TERM: Term = {
  ballot: NO_BALLOT,
  heartbeat: 0,
  peers: [],
  before: [],
  marks: [],
  inquiries: [],
};
