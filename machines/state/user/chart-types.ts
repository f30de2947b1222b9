/**
 * Users' charts by their shape. They may come from another release of XState than ours, and
 * `AnyStateMachine` and `ContextFrom` take only those of their own.
 */

// biome-ignore lint/suspicious/noExplicitAny: every chart must fit, whatever it takes and gives.
type Any = any;

export interface AnyChart {
  readonly id: string;
  getInitialSnapshot(
    scope: Any,
    input?: Any,
  ): { status: string; context: Any; output: Any; matches(state: Any): boolean };
  transition(snapshot: Any, event: Any, scope: { emit(event: Any): void }): unknown;
}

/** What `sendTo` takes, in any release. */
export type ActorTarget = Any;

type SnapshotOf<Chart extends AnyChart> = ReturnType<Chart['getInitialSnapshot']>;
type Transition<Chart extends AnyChart> = Parameters<Chart['transition']>;

export type StateOf<Chart extends AnyChart> = Parameters<SnapshotOf<Chart>['matches']>[0];
export type ContextOf<Chart extends AnyChart> = SnapshotOf<Chart>['context'];
export type OutputOf<Chart extends AnyChart> = (SnapshotOf<Chart> & { status: 'done' })['output'];
export type EventOf<Chart extends AnyChart> = Transition<Chart>[1];
export type EmittedOf<Chart extends AnyChart> = Parameters<Transition<Chart>[2]['emit']>[0];

/** The shape does not say whether it may be left out. It may if the chart declares none, or takes null. */
export type InputOf<Chart extends AnyChart> = Chart['getInitialSnapshot'] extends (
  scope: never,
  input?: infer Input,
) => unknown
  ? Input | (null extends Input ? undefined : never)
  : never;
