/** Which of the charts' states have been entered, if only for a microstep. */
import type {
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
  AnyTransitionDefinition,
} from 'xstate';
import type { Value } from '../../../machines/state/durable/instance.ts';
import { invokesOf, isChart, namedLogic, statesOf } from '../../../machines/state/durable/logic.ts';

export class Coverage {
  /** The given charts by their names, and those that they invoke or declare by theirs. */
  readonly charts = new Map<AnyStateMachine, string>();
  readonly #entered = new Set<AnyStateNode>();
  #taken: AnyTransitionDefinition[] | undefined;

  constructor(charts: Readonly<Record<string, AnyStateMachine>>) {
    for (const [name, chart] of Object.entries(charts)) this.charts.set(chart, name);
    for (const chart of this.charts.keys()) {
      for (const [name, logic] of actorsOf(chart)) {
        if (isChart(logic) && !this.charts.has(logic)) this.charts.set(logic, name);
      }
    }
  }

  readonly onMicrostep = (
    { machine, value }: AnyMachineSnapshot,
    transitions: readonly AnyTransitionDefinition[],
  ): void => {
    this.#taken?.push(...transitions);
    if (!this.#entered.has(machine.root)) this.#enterInitial(machine.root);
    for (const state of activeStates(machine.root, value as Value)) this.#entered.add(state);
  };

  /** Those that a step takes, as far as it gets. */
  transitionsIn(step: () => unknown): AnyTransitionDefinition[] {
    const taken: AnyTransitionDefinition[] = [];
    this.#taken = taken;
    try {
      step();
    } catch {
      // That is the fault which the trace ends in.
    }
    this.#taken = undefined;
    return taken;
  }

  /** Of states that are never entered, the outermost. */
  unreachable(): string[] {
    return [...this.charts].flatMap(([chart, name]) =>
      statesOf(chart.root)
        .filter((state) => state.type !== 'history' && !this.#entered.has(state))
        .filter(({ parent }) => !parent || this.#entered.has(parent))
        .map(({ path }) =>
          [...(this.charts.size > 1 ? [name] : []), path.join('.')].filter(Boolean).join(': '),
        ),
    );
  }

  /** XState reports no microstep for these. */
  #enterInitial(state: AnyStateNode): void {
    this.#entered.add(state);
    const children = Object.values(state.states);
    const first =
      state.type === 'parallel' ? children : children.length > 0 ? state.initial.target : [];
    for (const child of first) this.#enterInitial(child);
  }
}

/** Those of `setup` by name, and those that are invoked by id. */
export function actorsOf(chart: AnyStateMachine): [string, unknown][] {
  const invoked = invokesOf(chart).map(({ id, src }): [string, unknown] => [
    id,
    typeof src === 'string' ? namedLogic(chart, src) : src,
  ]);
  return [...Object.entries(chart.implementations.actors), ...invoked];
}

export function activeStates(state: AnyStateNode, value: Value): AnyStateNode[] {
  const within = typeof value === 'string' ? [[value, {}] as const] : Object.entries(value);
  return [
    state,
    ...within.flatMap(([key, inner]) => activeStates(state.states[key] as AnyStateNode, inner)),
  ];
}
