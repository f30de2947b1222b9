import type { Ballot } from '../ballot.ts';
import type { Membership, PeerId } from '../membership.ts';
import type { Assessment } from '../messages.ts';

export interface HandoverInput {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
  readonly membership: Membership;
}

export interface HandoverContext extends Omit<HandoverInput, 'membership'> {
  readonly assessment: Assessment;
  /** The leadership that is being handed over, or NO_BALLOT. */
  readonly ballot: Ballot;
  /** The voter that was asked for, if any, and then the one that was chosen. */
  readonly successor: PeerId | undefined;
  /** This peer is about to stop. */
  readonly isRetiring: boolean;
}

/** What a step returns. */
export type Changes = Partial<HandoverContext> | undefined;
