/** The interface of `checkChart` and `checkCharts`. */

import type { ErrorClass } from '../../../machines/state/durable/values.ts';
import type { AnyChart, EventOf, InputOf } from '../../../machines/state/user/chart-types.ts';
import type { ActorSnapshot } from '../../client/actor-types.ts';
import type { Limits } from '../../explorer/search.ts';

/** A list, or a function that gives one for the effect's input. */
// biome-ignore lint/suspicious/noExplicitAny: the caller knows the input's type, and may annotate it
export type Answers = readonly unknown[] | ((input: any) => readonly unknown[]);

/** What a promise, a callback or an observable may do. */
export interface EffectOutcomes {
  /** What it may end with. By default a promise gives undefined, and the others never end. */
  readonly results?: Answers;
  /** What it may throw. By default a promise throws an Error, and the others nothing. */
  readonly errors?: Answers;
  /** What it may send its parent, any number of times. */
  readonly events?: Answers;
  /** What an observable may give, any number of times. */
  readonly values?: Answers;
}

/** What has happened outside the chart so far. Each count is 0, 1, or 2 for more than once. */
export interface EffectHistory {
  /** Of an invoked actor or an action. With no `instance`, in all of them. */
  started(name: string, instance?: string): number;
  /** Those that answered late count too: the card was charged, whether or not the chart heard. */
  succeeded(name: string, instance?: string): number;
  /** Successes that came after their state was left. */
  late(name: string, instance?: string): number;
}

export interface InstanceOptions<Chart extends AnyChart = AnyChart> {
  readonly input?: InputOf<Chart>;
  /** Each may come at any moment, and any number of times. */
  readonly events?:
    | readonly EventOf<Chart>[]
    | ((snapshot: ActorSnapshot<Chart>) => readonly EventOf<Chart>[]);
}

export interface SharedOptions extends Limits {
  /** By each actor's name in `setup`, or by its id. A bare list is of its results. */
  readonly effects?: Readonly<Record<string, Answers | EffectOutcomes>>;
  /** As for `durableActors`. */
  readonly errors?: readonly ErrorClass[];
  /** With false, a state from which a chart can never finish is only listed. */
  readonly mustFinish?: boolean;
  /** Where to save a counterexample. By default, in `.quorate/traces/`. */
  readonly trace?: string | false;
}

/** It is broken if it throws or returns false. */
export type Invariant<Seen> = (seen: Seen, effects: EffectHistory) => unknown;

export interface ChartOptions<Chart extends AnyChart = AnyChart>
  extends InstanceOptions<Chart>,
    SharedOptions {
  readonly invariant?: Invariant<ActorSnapshot<Chart>>;
}

export interface ChartsOptions extends SharedOptions {
  /** Those that are started first, by `NAME/KEY`. */
  readonly instances: Readonly<Record<string, InstanceOptions>>;
  /** It gets a snapshot of every instance that exists, by `NAME/KEY`. */
  readonly invariant?: Invariant<Readonly<Record<string, ActorSnapshot>>>;
}

export interface ChartSummary {
  readonly states: number;
  readonly depth: number;
  /** The paths of the states that no run enters. With several charts, each follows `CHART: `. */
  readonly unreachable: readonly string[];
  /** Where an instance cannot finish with the events that were given. */
  readonly stuck: readonly string[];
}
