/** Steps the real charts with XState's pure `transition()`, once for each snapshot and event. */
import {
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  getNextTransitions,
  initialTransition,
  type SnapshotFrom,
  transition,
} from 'xstate';
import { checkLog } from '../../machines/paxos/log.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import type { ChartName, charts } from '../../machines/paxos/roles.ts';
import { Interner, numberOf, serialize } from './interning.ts';
import { blaming } from './invariants.ts';
import type { Subject } from './subject.ts';

export type Charts = typeof charts;

export interface RoleState<Name extends ChartName = ChartName> {
  readonly id: number;
  readonly snapshot: SnapshotFrom<Charts[Name]>;
  /** The events of the `after` timers that are running. */
  readonly timers: readonly AnyEventObject[];
  readonly steps: Map<number, RoleStep>;
}

export interface RoleStep {
  readonly next: RoleState;
  readonly sent: readonly Envelope[];
}

type Outcome = [AnyMachineSnapshot, readonly { type: string; params?: unknown }[]];

export function sentBy([, actions]: Outcome): Envelope[] {
  return actions.filter(({ type }) => type === 'send').map(({ params }) => params as Envelope);
}

export function timersOf(snapshot: AnyMachineSnapshot): AnyEventObject[] {
  const types = new Set(getNextTransitions(snapshot).map(({ eventType }) => eventType));
  return [...types].filter((type) => type.startsWith('xstate.after.')).map((type) => ({ type }));
}

export class RoleSteps {
  readonly rules: Subject['flights'];
  readonly #charts: Record<ChartName, AnyStateMachine>;
  readonly #states = new Interner<RoleState>();
  readonly #starts = new Interner<RoleStep>();

  constructor({ charts, flights }: Subject) {
    this.rules = flights;
    this.#charts = charts;
  }

  start(role: ChartName, input: object): RoleStep {
    return this.#starts.intern(role + serialize(input), () =>
      this.#run(role, () => initialTransition(this.#charts[role], input)),
    );
  }

  step(role: ChartName, state: RoleState, event: AnyEventObject): RoleStep {
    const key = numberOf(event);
    let step = state.steps.get(key);
    if (!step) {
      step = this.#run(role, () => transition(this.#charts[role], state.snapshot, event));
      state.steps.set(key, step);
    }
    return step;
  }

  #run(role: ChartName, work: () => Outcome): RoleStep {
    const outcome = blaming('no chart throws', role, () => {
      const result = work();
      if (result[0].status === 'error') throw result[0].error;
      return result;
    });
    const [snapshot] = outcome;
    const next = this.#states.intern(serialize([role, snapshot.value, snapshot.context]), (id) => {
      if (role === 'acceptor') {
        blaming('the log is well formed', role, () => checkLog(snapshot.context.log));
      }
      return { id, snapshot, timers: timersOf(snapshot), steps: new Map() } as RoleState;
    });
    return { next, sent: sentBy(outcome) };
  }
}
