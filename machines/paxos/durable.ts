/** What a peer keeps across a crash. */

import { FIRST_FEATURE_LEVEL } from '../feature-level.ts';
import { InvariantError } from '../invariant.ts';
import { type Ballot, NO_BALLOT } from './ballot.ts';
import type { Instance } from './instance.ts';
import type { Membership } from './membership.ts';

/**
 * One group in the write-ahead log, synced as a whole. Each repeats the three counters, so old
 * segments can be deleted. Recovery folds all groups into one: the counters of the last, and for
 * each slot above `trimmed` the instance written last.
 */
export interface AcceptorRecord {
  readonly promised: Ballot;
  readonly lastCommitted: number;
  readonly trimmed: number;
  readonly instances: readonly Instance[];
}

export const EMPTY_RECORD: AcceptorRecord = {
  promised: NO_BALLOT,
  lastCommitted: 0,
  trimmed: 0,
  instances: [],
};

/** The executor's place in the log, stored atomically with the state it describes. */
export interface Checkpoint {
  readonly lastExecuted: number;
  /** Every executed slot was chosen at this ballot or a lower one. */
  readonly ballot: Ballot;
  /** The highest ballot that an executed batch was made for. Batches made for less are void. */
  readonly fence: Ballot;
  readonly membership: Membership;
  /** Absent at the first level. */
  readonly featureLevel?: number;
}

export function featureLevelOf({ featureLevel = FIRST_FEATURE_LEVEL }: Checkpoint): number {
  return featureLevel;
}

export function firstCheckpoint(membership: Membership): Checkpoint {
  return { lastExecuted: 0, ballot: NO_BALLOT, fence: NO_BALLOT, membership };
}

/** The store that a peer starts with is older than its log allows: it was rolled back on disk. */
export class StaleStoreError extends InvariantError {}
