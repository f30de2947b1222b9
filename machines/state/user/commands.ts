/** What the layer of a user's machine takes from clients and from peers, and what it answers. */

/** Time, timers, effects, notifications, fences and the fields of errors begin here. */
export const DURABLE_FEATURE_LEVEL = 2;

export interface Submit {
  readonly op: 'submit';
  readonly body: Uint8Array;
}

/** A submit that runs only while the lock's key has this creation revision. */
export interface FencedSubmit {
  readonly op: 'submitFenced';
  readonly body: Uint8Array;
  readonly key: string;
  readonly token: number;
}

export interface Read {
  readonly op: 'read';
  readonly body: Uint8Array;
  /** The steady time at the peer that took it. */
  readonly latestMs?: number;
}

/** Only peers send it. `seat` and `voters` are seats. */
export interface Offer {
  readonly op: 'offerMachine';
  readonly machineId: string;
  readonly seat: number;
  readonly voters: readonly number[];
  /** The digest of its code. It is not stored, and the first release ignores it. */
  readonly code?: string;
}

export interface VersionName {
  readonly id: string;
  /** The digest of its code. */
  readonly code?: string;
}

/** Only peers send it. It begins a new round, which its sender confirms. */
export interface OfferVersions {
  readonly op: 'offerVersions';
  /** These two are ids, and `seats` has the seat of each member. */
  readonly peer: number;
  readonly members: readonly number[];
  readonly seats: readonly number[];
  /** The newest first. */
  readonly versions: readonly VersionName[];
  /** How the migration from the version with this id went, when the peer tried it. */
  readonly trial?: { readonly from: string; readonly error?: string };
  /** Of its process. */
  readonly isFirst: boolean;
}

/** Only peers send it. */
export interface ConfirmVersion {
  readonly op: 'confirmVersion';
  readonly peer: number;
  readonly round: number;
}

/** Only the leader sends it. It takes the next step of a migration. */
export interface Migrate {
  readonly op: 'migrate';
}

export type RolloutCommand = OfferVersions | ConfirmVersion | Migrate;
export const ROLLOUT_OPS: readonly RolloutCommand['op'][] = [
  'offerVersions',
  'confirmVersion',
  'migrate',
];

/** Only the leader sends it. It fires the earliest timers that are due, and gives the failures. */
export interface FireTimers {
  readonly op: 'fireTimers';
}

/** An encoded value, or an encoded PlainError. */
export interface EffectEnd {
  readonly status: 'done' | 'failed';
  readonly body: Uint8Array;
}

/** Only the leader sends it. It may be sent twice, and counts once. It gives the failures. */
export interface EffectReport {
  readonly op: 'reportEffect';
  readonly id: string;
  readonly serial: number;
  /** The leader's, and how many messages the effect has sent in it before these. */
  readonly era: number;
  readonly sent: number;
  readonly messages: readonly Uint8Array[];
  readonly end: EffectEnd | undefined;
  /** The serial number of the effect before it in its series, whose end must be applied first. */
  readonly after?: number;
}

/** Only the leader sends it: these messages have reached their effects, or never can. */
export interface Delivered {
  readonly op: 'delivered';
  readonly serials: readonly number[];
}

export type LeadersCommand = FireTimers | EffectReport | Delivered;
export const LEADERS_OPS: readonly LeadersCommand['op'][] = [
  'fireTimers',
  'reportEffect',
  'delivered',
];

/** The answer to `{ op: 'machine' }`: the ids of the cluster's machine and of this peer's. */
export interface MachineStatus {
  readonly agreed: string | undefined;
  readonly loaded: string | undefined;
  /** That of the next notification. Absent at feature level 1. */
  readonly position?: number;
  /** Absent until there is a machine. */
  readonly versions?: VersionStatus;
}

/** A module that declares no version counts as version 0. */
export interface VersionStatus {
  /** The one in force, and the digest of its code. */
  readonly version: number;
  readonly code: string | undefined;
  /** Those that the answering peer has, the newest first. */
  readonly loaded: readonly number[];
  /** Earlier ones that every module must still carry. */
  readonly needed: readonly number[];
  /** The newest that each has offered. */
  readonly members: readonly { id: number; version?: number; code?: string }[];
  /** The members that hold up a switch. */
  readonly waitingFor: readonly number[];
  readonly isMigrating: boolean;
  /** A migration has thrown. */
  readonly hasFailed: boolean;
  /** What is wrong and the remedy, for a person. */
  readonly problem?: string;
}

export interface Thrown {
  readonly name: string;
  readonly message: string;
  /** Its own plain fields, if it has any. */
  readonly fields?: Readonly<Record<string, unknown>>;
}

/** The encoded result, or what the machine threw. */
export type UserReply = Uint8Array | Thrown;

/**
 * The message of the TypeError that a machine gets at feature level 1. The first release, whose
 * store lacks these methods, throws a TypeError too, and peers do not compare the words.
 */
export const NOT_YET =
  'time, timers, effects, notifications and fences need feature level 2, which a cluster reaches ' +
  'once every member has started on this release: start, upgrade or remove the others';
