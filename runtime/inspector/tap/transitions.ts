/** A chart's states and transitions, under names that the taps, the traces and the drawings share. */
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import type { Transition } from '../view/drawing.ts';

/** Such as `follower.waiting`. The root's is empty. */
export function pathOf(node: AnyStateNode): string {
  return node.path.join('.');
}

/** Parents come before their children. */
function statesOf(node: AnyStateNode): AnyStateNode[] {
  return [node, ...Object.values(node.states).flatMap(statesOf)];
}

export function transitionsOf(chart: AnyStateMachine): Map<AnyTransitionDefinition, Transition> {
  const transitions = new Map<AnyTransitionDefinition, Transition>();
  for (const node of statesOf(chart.root)) {
    for (const branches of [...node.transitions.values(), node.always ?? []]) {
      branches.forEach((definition: AnyTransitionDefinition, branch: number) => {
        const [source, event] = [pathOf(node), triggerOf(definition.eventType)];
        const [target] = definition.target ?? [];
        transitions.set(definition, {
          id: `${source}:${event}:${branch}`,
          source,
          target: target && pathOf(target),
          event,
          guard: definition.guard ? nameOf(definition.guard) : branch > 0 ? 'else' : undefined,
          actions: definition.actions.map(nameOf),
        });
      });
    }
  }
  return transitions;
}

/** A message's type, `after` and the name of a delay, or `always`. */
export function triggerOf(eventType: string): string {
  const [, delay] = /^xstate\.after\.([^.]+)/.exec(eventType) ?? [];
  return delay ? `after ${delay}` : eventType || 'always';
}

/** Steps and guards carry their handler's name. */
export function nameOf(action: unknown): string {
  return typeof action === 'function' ? action.name : String(action);
}
