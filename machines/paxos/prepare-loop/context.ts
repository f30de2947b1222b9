import { type Ballot, NO_BALLOT } from '../ballot.ts';
import { foundingMembership, type Membership, type PeerId } from '../membership.ts';
import type { OpenLink } from '../messages.ts';
import type { Votes } from '../quorum.ts';
import { NO_SLOTS, type Slots } from '../slots.ts';

export interface PrepareLoopInput {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
  /** Something connected to the port for peers while this peer was starting. */
  readonly wasDialled?: boolean;
}

/** All of this belongs to one attempt at an election, and is dropped with it. */
export interface Candidacy {
  /** Where the local log stood when the attempt began. */
  readonly lastCommitted: number;
  readonly membership: Membership;
  /** The peers that answered the probe, and those of them that hear no leader. */
  readonly reached: Votes;
  readonly leaderless: Votes;
  /** Probes in a row that a quorum has answered with word of a leader. */
  readonly deferrals: number;
  /** The first slot of the page last asked of each peer. */
  readonly asked: Readonly<Record<PeerId, number>>;
  readonly promises: Votes;
  readonly merged: Slots;
  /** `membership`, then those that the merged log brings in. */
  readonly memberships: readonly Membership[];
}

export interface PrepareLoopContext extends PrepareLoopInput, Candidacy {
  /** The commit interval as the adaptive timeout has it now. */
  readonly currentIntervalMs: number;
  readonly links: readonly OpenLink[];
  readonly highestSeen: Ballot;
  /** The ballot that this peer is preparing or leading at: the paper's PBN. */
  readonly ballot: Ballot;
  /** What the gateway was last told. */
  readonly leader: Ballot;
  readonly reachable: boolean;
  /** Tells the answers to one probe from those to an earlier one. */
  readonly attempt: number;
  /** Elections and leaderships lost since this peer last heard a leader. */
  readonly defeats: number;
}

/** What a step returns. */
export type Changes = Partial<PrepareLoopContext> | undefined;

export const NO_CANDIDACY: Candidacy = {
  lastCommitted: 0,
  membership: foundingMembership([]),
  reached: [],
  leaderless: [],
  deferrals: 0,
  asked: {},
  promises: [],
  merged: NO_SLOTS,
  memberships: [],
};

export function prepareLoopContext(input: PrepareLoopInput): PrepareLoopContext {
  return {
    ...input,
    ...NO_CANDIDACY,
    currentIntervalMs: input.commitIntervalMs,
    links: [],
    highestSeen: NO_BALLOT,
    ballot: NO_BALLOT,
    leader: NO_BALLOT,
    reachable: false,
    attempt: 0,
    defeats: 0,
  };
}
