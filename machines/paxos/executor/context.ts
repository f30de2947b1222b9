import type { Checkpoint } from '../durable.ts';
import type { PeerId } from '../membership.ts';

export interface ExecutorInput {
  readonly self: PeerId;
  /** What the store held when it was opened. */
  readonly checkpoint: Checkpoint;
}

export interface ExecutorContext {
  readonly self: PeerId;
  /** The checkpoint that a save would write now. */
  readonly checkpoint: Checkpoint;
  readonly lastSaved: number;
  /** The size of the instances executed since the last save began. */
  readonly unsavedBytes: number;
  /** Someone waits for the next save. */
  readonly isHurried: boolean;
  /** Confirmed reads that wait for their slot. */
  readonly reads: readonly { readonly id: number; readonly index: number }[];
}

/** What a step returns. */
export type Changes = Partial<ExecutorContext> | undefined;
