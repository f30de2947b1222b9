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
}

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
  /** The leader's, and how many messages the effect has sent under it before these. */
  readonly ballot: number;
  readonly sent: number;
  readonly messages: readonly Uint8Array[];
  readonly end: EffectEnd | undefined;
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
