/** A user's chart as plain data: all that it takes to draw it, and none of its code. */
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { statesOf } from '../../machines/state/durable/logic.ts';

export interface OutlinedState {
  /** The keys from the root, whose own is empty. */
  readonly path: readonly string[];
  readonly type: AnyStateNode['type'];
  readonly isInitial: boolean;
  readonly invokes: readonly string[];
}

export interface OutlinedTransition {
  /** Places in the list of states. With no target, the chart stays where it is. */
  readonly source: number;
  readonly targets: readonly number[];
  /** As XState has it, and empty for `always`. */
  readonly event: string;
  readonly guard?: string;
}

export interface ChartOutline {
  /** Parents come before their children. */
  readonly states: readonly OutlinedState[];
  readonly transitions: readonly OutlinedTransition[];
}

export function outlineOf(chart: AnyStateMachine): ChartOutline {
  const all = statesOf(chart.root);
  const states = all.map((state) => ({
    path: state.path,
    type: state.type,
    isInitial: state.parent?.type === 'compound' && state.parent.initial.target.includes(state),
    invokes: state.invoke.map(({ id, src }) =>
      typeof src === 'string' && !src.startsWith('xstate.') ? src : id,
    ),
  }));
  const transitions = all.flatMap((state, source) =>
    [...state.transitions.values(), state.always ?? []]
      .flat()
      .map(({ target = [], eventType, guard }: AnyTransitionDefinition) => ({
        source,
        targets: target.map((each) => all.indexOf(each)),
        event: eventType,
        guard:
          guard && (typeof guard === 'string' ? guard : (Reflect.get(guard, 'type') ?? 'guard')),
      })),
  );
  return { states, transitions };
}
