/** Durable actors as a node or a client offers them. docs/reference/api.md is the manual. */

import type { Status } from '../../machines/state/durable/instance.ts';
import type { Counts, Filter, PageRequest } from '../../machines/state/durable/protocol.ts';
import type {
  AnyChart,
  ContextOf,
  EmittedOf,
  EventOf,
  InputOf,
  OutputOf,
  StateOf,
} from '../../machines/state/user/chart-types.ts';
import type { MachineModule, MachineOf, UnknownMachine } from '../../machines/state/user/types.ts';
import type { SubmitOptions } from './machine.ts';
import type { CallOptions, Subscription } from './types.ts';

export type { Counts as ActorCounts };

export interface ActorSnapshot<Chart extends AnyChart = AnyChart> {
  readonly value: StateOf<Chart>;
  readonly context: ContextOf<Chart>;
  readonly status: Status;
  readonly output: OutputOf<Chart> | undefined;
  readonly error: unknown;
  readonly tags: readonly string[];
  /** Sets the instance apart from earlier ones with its key, and counts the steps that have changed it. */
  readonly run: number;
  readonly step: number;
  /** What the step emitted, if this is the result of one and it emitted anything. */
  readonly emitted?: readonly EmittedOf<Chart>[];
  matches(state: StateOf<Chart>): boolean;
  hasTag(tag: string): boolean;
}

export interface DurableActor<Chart extends AnyChart = AnyChart>
  extends AsyncIterable<ActorSnapshot<Chart>> {
  readonly name: string;
  readonly key: string;
  /** An instance that is there already is left as it is, and `isNew` is false. */
  start(
    ...args: undefined extends InputOf<Chart>
      ? [input?: InputOf<Chart>, options?: SubmitOptions]
      : [input: InputOf<Chart>, options?: SubmitOptions]
  ): Promise<ActorSnapshot<Chart> & { readonly isNew: boolean }>;
  /** Exactly once. These two throw `actor-not-found` if it is absent. */
  send(event: EventOf<Chart>, options?: SubmitOptions): Promise<ActorSnapshot<Chart>>;
  getSnapshot(options?: CallOptions): Promise<ActorSnapshot<Chart>>;
  /** By default it waits for ever. It throws `actor-ended` if the instance finishes or is deleted first. */
  waitFor(
    isMet: (snapshot: ActorSnapshot<Chart>) => unknown,
    options?: CallOptions,
  ): Promise<ActorSnapshot<Chart>>;
  /** The snapshot now and after each change, until the instance finishes or is deleted. */
  watch(options?: CallOptions): Subscription<ActorSnapshot<Chart>>;
  /** Whether it was there. Its timers and invoked actors are stopped. */
  delete(options?: SubmitOptions): Promise<boolean>;
}

export interface ListedActor<Chart extends AnyChart = AnyChart> {
  readonly key: string;
  readonly snapshot: ActorSnapshot<Chart>;
}

export interface ActorSet<Chart extends AnyChart = AnyChart> {
  /** In order of key, fetched a page at a time. Each page is read at its own moment. */
  list(options?: PageRequest & CallOptions): AsyncIterableIterator<ListedActor<Chart>>;
  page(
    options?: PageRequest & CallOptions,
  ): Promise<{ instances: ListedActor<Chart>[]; more: boolean }>;
  counts(options?: Pick<Filter, 'status'> & CallOptions): Promise<Counts>;
  /** Every change to any of them from now on. A deletion has no snapshot. */
  watch(
    options?: CallOptions,
  ): Promise<Subscription<{ key: string; snapshot: ActorSnapshot<Chart> | undefined }>>;
}

type ChartsOf<M extends MachineModule> =
  MachineOf<M> extends { readonly charts: infer Charts }
    ? Charts
    : UnknownMachine extends M
      ? Record<string, AnyChart>
      : Record<never, never>;
type ChartOf<M extends MachineModule, Name extends keyof ChartsOf<M>> = Extract<
  ChartsOf<M>[Name],
  AnyChart
>;

export interface WithActors<M extends MachineModule = UnknownMachine> {
  /** A handle, which costs nothing and does not start the instance. */
  actor<Name extends keyof ChartsOf<M> & string>(
    name: Name,
    key: string,
  ): DurableActor<ChartOf<M, Name>>;
  actors<Name extends keyof ChartsOf<M> & string>(name: Name): ActorSet<ChartOf<M, Name>>;
}
