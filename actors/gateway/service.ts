/** A peer as the client protocols see it. */
import type { Ballot } from '../../machines/paxos/ballot.ts';
import type { Membership, PeerId } from '../../machines/paxos/membership.ts';
import type { OpenLink, PeerBytes, PeerProgress, Role } from '../../machines/paxos/messages.ts';
import type { VersionStatus } from '../../machines/state/user/commands.ts';

/** What an encoded command may take beyond the limit on its keys and values. */
export const WRAPPING_BYTES = 4096;

/** Every code but `unknown` means that the request has not taken effect and never will. */
export type FailureCode =
  | 'not-leader'
  | 'no-leader'
  | 'overloaded'
  | 'too-large'
  | 'stopping'
  /** The state machine threw, or the request could not be encoded. */
  | 'rejected'
  | 'unknown';

export interface Failure {
  readonly ok: false;
  readonly code: FailureCode;
  /** The cause and the remedy, for a person. */
  readonly message: string;
  /** With `not-leader`, the peer believed to lead. */
  readonly leader?: PeerId;
  /** With `rejected`, what was thrown. */
  readonly cause?: unknown;
}

export type Outcome<Result = unknown> = { readonly ok: true; readonly result: Result } | Failure;

export interface Request<Result = unknown> {
  /** A command goes through the log; a query is a linearizable read. */
  readonly kind: 'command' | 'query';
  readonly body: unknown;
  /** Whether a follower passes it to the leader, or fails it with `not-leader`. */
  readonly forward: boolean;
  /** Answers a query at once from what this peer has applied, which may be stale. */
  readonly local?: boolean;
  /** Called exactly once, perhaps before `submit` returns. */
  done(outcome: Outcome<Result>): void;
}

/** Another peer's state differs from this one's. It lasts until that peer is replaced or agrees. */
export interface Alarm {
  readonly type: 'diverged';
  /** The other peer's seat. */
  readonly peer: number;
  /** The two parted at this slot or before it. */
  readonly slot: number;
  /** The cause and the remedy, for a person. */
  readonly message: string;
}

/** The figures of the store and of the snapshots port. */
export interface Holdings {
  readonly alarms: readonly Alarm[];
  /** While a sync or a save is overdue: which, for a person. */
  readonly stall?: string;
  /** The rows of the store, and the bytes in them and in its journal. */
  readonly stateKeys: number;
  readonly stateBytes: number;
  /** What the store's files take, with the space that is yet to be freed. */
  readonly diskBytes: number;
  /** Since this process started: to other peers, from them, and by the periodic trim policy. */
  readonly snapshotsSent: number;
  readonly snapshotsInstalled: number;
  readonly snapshotsWritten: number;
  /** If the cluster has a user's machine. */
  readonly machine?: VersionStatus;
}

export interface Status extends Holdings {
  /** Sixteen hexadecimal digits. */
  readonly clusterId: string;
  readonly id: PeerId;
  readonly role: Role;
  readonly leader: PeerId | undefined;
  readonly promised: Ballot;
  /** `clientAddressOf` says where each member takes clients. */
  readonly membership: Membership;
  /** The cluster's, as far as this peer has executed, and the highest that this release supports. */
  readonly featureLevel: number;
  readonly supportedFeatureLevel: number;
  /** To other peers, each with the version that its two ends agreed. */
  readonly links: readonly OpenLink[];
  /** By the links, since this process started. */
  readonly carried: readonly PeerBytes[];
  readonly commitIntervalMs: number;
  readonly trimmed: number;
  readonly globalLastExecuted: number;
  /** The last executed slot that would survive a crash. */
  readonly lastSaved: number;
  readonly lastExecuted: number;
  readonly lastCommitted: number;
  readonly lastIndex: number;
  readonly logBytes: number;
  /** Requests taken and not yet answered. */
  readonly pendingRequests: number;
  /** How many leaderships this process has seen. */
  readonly leaderChanges: number;
  /** Empty unless this peer leads. */
  readonly peers: readonly PeerProgress[];
}

export interface Service {
  /**
   * Requests that take effect do so in the order they were submitted, except that a change of
   * leader, a snapshot or a leader that is too busy may reorder forwarded ones.
   */
  submit<Result>(request: Request<Result>): void;
  /** Local, so it answers without a quorum. The log's figures may be one heartbeat old. */
  status(): Status;
}
