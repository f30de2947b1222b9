/** A peer as its operators see it. Any peer takes these requests and gets them to the leader. */

import type { Membership, PeerId } from '../../machines/paxos/membership.ts';
import type { Changed, Failure } from '../../machines/paxos/operation/outcomes.ts';
import type { Change } from '../../machines/paxos/reconfiguration.ts';
import type { Denial } from '../../machines/state/auth/commands.ts';

export type { Change, Changed };

/** Every code but `unknown` means that the membership has not been changed and will not be. */
export interface AdminFailure {
  readonly ok: false;
  readonly code: Failure['code'] | Denial;
  /** The cause and the remedy, for a person. */
  readonly message: string;
}

export type AdminOutcome<Result> = { readonly ok: true; readonly result: Result } | AdminFailure;

/** The bytes of a snapshot file. Whoever gets one must close it. */
export interface SnapshotStream {
  /** It holds at least this slot. */
  readonly lastExecuted: number;
  readonly estimatedBytes: number;
  /** Throws if a snapshot from another peer replaces the state meanwhile. */
  readonly chunks: AsyncIterable<Uint8Array>;
  close(): void;
}

/** Its promises never reject, and all but `defragment` settle within a few seconds. */
export interface Admin {
  /** The last membership that this peer has executed, so it answers without a quorum. */
  list(): Membership;
  /**
   * Adds, removes, replaces, promotes or updates a member. It succeeds once a quorum of the new
   * membership has saved the change, and so could elect a leader with no other peer's help.
   */
  change(change: Change): Promise<AdminOutcome<Changed>>;
  /** Makes this voter the leader, or by default any other that has caught up. Gives the leader. */
  handOver(to?: PeerId): Promise<AdminOutcome<PeerId>>;
  /**
   * A `linearizable` snapshot holds every write acknowledged before the call. A `local` one needs
   * no quorum, and holds what this peer has executed.
   */
  snapshot(consistency: 'linearizable' | 'local'): Promise<AdminOutcome<SnapshotStream>>;
  /** Frees this peer's disk of all that it has deleted, however long that takes. Needs no quorum. */
  defragment(): Promise<AdminOutcome<void>>;
}
