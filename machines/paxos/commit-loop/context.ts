import type { Ballot } from '../ballot.ts';
import type { PeerId } from '../membership.ts';
import type { OpenLink, PeerProgress } from '../messages.ts';

export interface CommitLoopInput {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
  readonly timeouts: 'adaptive' | 'classic';
}

export interface CommitLoopContext extends CommitLoopInput {
  readonly ballot: Ballot;
  readonly peers: readonly PeerProgress[];
  readonly links: readonly OpenLink[];
  /** Contested elections that this peer has started lately. */
  readonly contests: number;
}

/** What a step returns. */
export type Changes = Partial<CommitLoopContext> | undefined;
