/**
 * What the inspector sends to its page, and what the page may ask for. All of it is plain, bounded
 * data. Its strings may quote users' keys, so they are only ever shown as text.
 */
import type { Traffic } from '../../protocols/traffic.ts';
import type { ChartRun } from '../../trace/chart-view.ts';

export const WIRE_VERSION = 2;

/** How often the workers report, and the page hears from the server. */
export const FRAME_MS = 200;
/** How much of the end of a log is described. */
export const MAX_SLOTS = 24;

export type Role =
  | 'prepareLoop'
  | 'proposer'
  | 'acceptor'
  | 'commitLoop'
  | 'executor'
  | 'operation'
  | 'liveness'
  | 'handover';
export type Fields = Readonly<Record<string, string | number | boolean>>;
export type StateValue = string | { readonly [state: string]: StateValue | undefined };
export type Link = readonly [from: number, to: number];

/** Something that happened. Peers are named by their seats. */
export interface Step {
  /** On a clock that the processes of one machine share, or a trace's. */
  readonly timeMs: number;
  /** Where it happened, unless it concerns the whole cluster. */
  readonly seat?: number;
  /** Absent if the step only reports how things stand. */
  readonly event?: Happening;
  readonly moves?: readonly Move[];
  readonly facts?: Facts;
  readonly rig?: Partial<Rig>;
}

export type Happening =
  | Passage
  | { readonly kind: 'timer'; readonly name: string }
  | { readonly kind: 'fault' | 'client'; readonly text: string };

export interface Passage {
  readonly kind: 'deliver' | 'send' | 'drop';
  readonly from: number;
  readonly to: number;
  readonly address: string;
  readonly type: string;
  readonly fields: Fields;
}

export interface Move {
  readonly role: Role;
  readonly state: StateValue;
  readonly context: Fields;
  /** The ids of the transitions taken. */
  readonly fired?: readonly string[];
}

/** What is known of a peer beside its charts. Whatever is left out is as it last was. */
export interface Facts {
  readonly isDown?: boolean;
  readonly commitIntervalMs?: number;
  readonly members?: readonly { readonly seat: number; readonly voter: boolean }[];
  /** The peers to which it has an open connection. */
  readonly connected?: readonly number[];
  /** While it leads, what the others have told it. */
  readonly followers?: readonly Follower[];
  /** Additions to what is known of its log. */
  readonly slots?: readonly Slot[];
  readonly traffic?: Traffic;
  /** Whether most Accepts and reads are being passed over. */
  readonly isSampled?: boolean;
}

export interface Follower {
  readonly seat: number;
  readonly lastCommitted: number;
  readonly lastExecuted: number;
  readonly isSilent: boolean;
}

export interface Slot {
  readonly index: number;
  readonly ballot: string;
  readonly text: string;
}

export type { Traffic };

export const LOADS = ['off', 'light', 'full'] as const;
export const TIMEOUTS = ['adaptive', 'classic'] as const;

/** What has been done to the cluster from outside. */
export interface Rig {
  /** Each is one direction. */
  readonly cuts: readonly Link[];
  readonly load: (typeof LOADS)[number];
  readonly timeouts: (typeof TIMEOUTS)[number];
  readonly reload?: Reload | null;
}

/** How `quorate dev` is getting on with a change to the machine's files. */
export interface Reload {
  readonly text: string;
  readonly hasFailed: boolean;
  readonly offersCleanStart: boolean;
}

/** The first line of a stream. */
export interface Hello {
  readonly version: typeof WIRE_VERSION;
  readonly mode: 'dev' | 'serve' | 'trace';
  readonly title: string;
  /** The peers whose charts are reported. */
  readonly seats: readonly number[];
  /** Added to a step's time, it gives the time of day. A trace has none. */
  readonly epochMs?: number;
  readonly hidesValues?: boolean;
  readonly violation?: { readonly invariant: string; readonly detail: string };
  /** The peers run a user's machine, which the page may ask about. */
  readonly hasMachine?: boolean;
  /** A trace of users' charts, which has no peers and no other steps. */
  readonly run?: ChartRun;
  /** Where the Stately feed may be sent, if the operator has allowed one. */
  readonly statelyUrl?: string;
}

/** Every later line. */
export interface Frame {
  readonly steps: readonly Step[];
  /** How many frames were dropped before this one, because the page was slow. */
  readonly missed?: number;
}

interface OfInstance {
  readonly chart: string;
  readonly key: string;
}

/** `submit` is for the chart of `replicate`. */
export type ActorControl =
  | (OfInstance & { readonly action: 'start'; readonly input: unknown })
  | (OfInstance & { readonly action: 'send'; readonly event: { readonly type: string } })
  | (OfInstance & { readonly action: 'delete' })
  | { readonly action: 'submit'; readonly event: { readonly type: string } };

/** Only `quorate dev` takes these. */
export type Control =
  | ActorControl
  | { readonly action: 'clean-start' }
  | { readonly action: 'put'; readonly key: string; readonly value: string }
  | { readonly action: 'get'; readonly key: string }
  | { readonly action: 'load'; readonly load: Rig['load'] }
  | { readonly action: 'kill' | 'restart'; readonly seat: number }
  | { readonly action: 'cut' | 'mend'; readonly link: Link }
  | { readonly action: 'leader-losing-quorum' | 'chained' | 'heal' }
  | { readonly action: 'timeouts'; readonly timeouts: Rig['timeouts'] };
