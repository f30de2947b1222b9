/** An instance as it is stored, and what can happen to one. Users' values in these are packed. */
import type { Address } from './values.ts';

export type Status = 'active' | 'done' | 'error';
export type Value = string | { readonly [state: string]: Value };

/** Charts and reducers run on every peer. Promises and listeners are effects. */
export type Kind = 'chart' | 'reducer' | 'promise' | 'listener';

/** One actor of an instance. */
export interface NodeRecord {
  /** 0 for the root. No number is used twice in an instance. */
  n: number;
  id: string;
  kind: Kind;
  status: Status | 'stopped';
  isRunning: boolean;
  parent?: number;
  /** The name of its logic in its parent's chart. Logic with no name is found by its origin. */
  src?: string;
  origin?: { readonly step: number; readonly node: number; readonly label: string };
  systemId?: string;
  syncSnapshot?: boolean;
  value?: Value;
  context?: unknown;
  output?: unknown;
  error?: unknown;
  tags?: readonly string[];
  history?: Readonly<Record<string, readonly string[]>>;
  children?: Readonly<Record<string, number>>;
  /** The actors that its values refer to. */
  refs?: readonly number[];
}

export interface TimerRecord {
  readonly n: number;
  /** Names its timer in the store. Using one again overwrites a row, which is cheaper than a new one. */
  readonly place: number;
  /** The actor that set it, and the id by which that one may cancel it. */
  readonly source: number;
  readonly id: string | undefined;
  /** Its id was used twice, and no longer cancels it. */
  readonly isReleased?: true;
  readonly to: number | Target;
  readonly event: unknown;
  readonly delayMs: number;
  readonly setMs: number;
}

export interface Instance {
  /** Sets it apart from earlier instances with its key. */
  readonly run: number;
  /** How many steps have changed it, and the last number that it gave an actor or a timer. */
  readonly step: number;
  readonly serial: number;
  /** Parents first. */
  readonly nodes: readonly [NodeRecord, ...NodeRecord[]];
  readonly timers: readonly TimerRecord[];
  readonly origins?: Readonly<Record<number, Origin>>;
}

export interface Target extends Address {
  readonly start?: { readonly input?: unknown };
}

/** What an effect sends: an event for an actor by number, system id or address, or a new value. */
export type EffectMessage =
  | { readonly to: number | string | Target; readonly event: unknown }
  | { readonly context: unknown };

export type Stimulus =
  | { readonly type: 'start'; readonly run: number; readonly input?: unknown }
  | { readonly type: 'event'; readonly event: unknown; readonly to?: number | string | Target }
  | { readonly type: 'timer'; readonly timer: number }
  /** These three are for a promise or a listener. */
  | { readonly type: 'done'; readonly node: number; readonly output?: unknown }
  | { readonly type: 'error'; readonly node: number; readonly error: unknown }
  | { readonly type: 'next'; readonly node: number; readonly context: unknown };

/** All that decides a step. Taking it again makes the same closures, which cannot be stored. */
export interface Cause {
  readonly before: Instance | undefined;
  readonly stimulus: Stimulus;
  readonly nowMs: number;
}

/** The step that spawned some inline logic, and the earlier origins that it used. */
export interface Origin extends Cause {
  readonly needs: readonly number[];
  /** The machineVersion that took the step, if it is no longer in force. */
  readonly version?: number;
}

/** A promise or a listener to start. Without a path, its logic and input come from the step's cause. */
export interface Invoked {
  readonly node: number;
  readonly parent: number;
  readonly id: string;
  readonly kind: Kind;
  readonly path?: readonly string[];
  readonly input?: unknown;
}

export interface Step {
  /** The very `before`, if nothing happened. Timers and running effects are to be read from it. */
  readonly instance: Instance;
  readonly invoked: readonly Invoked[];
  /** The types of the actions to run, in order. */
  readonly actions: readonly string[];
  /** Events for listeners, and for other instances. */
  readonly told: readonly { readonly node: number; readonly event: unknown }[];
  readonly posts: readonly { readonly to: Target; readonly event: unknown }[];
  readonly emitted: readonly unknown[];
}

export interface PackedSnapshot extends Pick<NodeRecord, 'context' | 'output' | 'error'> {
  readonly value: Value;
  readonly status: Status;
  readonly tags: readonly string[];
  readonly run: number;
  readonly step: number;
  readonly emitted?: readonly unknown[];
  readonly isNew?: boolean;
}

export function snapshotOf({ nodes: [root], run, step }: Instance): PackedSnapshot {
  const { value = {}, context, output, error, tags = [] } = root;
  return { value, context, status: root.status as Status, output, error, tags, run, step };
}

/** The instance with its timers and effects stopped, as when it has finished. */
export function halted(instance: Instance, root?: Partial<NodeRecord>): Instance {
  const nodes = instance.nodes.map((node) => ({ ...node, isRunning: false, ...(!node.n && root) }));
  return { ...instance, nodes: nodes as [NodeRecord], timers: [] };
}

export function isEffect(kind: Kind): boolean {
  return kind === 'promise' || kind === 'listener';
}

/** The lowest place that none of these has. */
export function freePlace(timers: readonly TimerRecord[]): number {
  const taken = timers.map(({ place }) => place).sort((a, b) => a - b);
  const gap = taken.findIndex((place, rank) => place !== rank);
  return gap < 0 ? taken.length : gap;
}
