/** A chart's states and transitions, under names that the taps, the traces and the drawings share. */
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition, StateValue } from 'xstate';
import { invokesOf, isChart, namedLogic, statesOf } from '../../machines/state/durable/logic.ts';
import type { ChartOutline, OutlinedState, Transition } from './chart-view.ts';

/** A function that is written in place takes the name of its property. */
const PLACES = ['', 'actions', 'entry', 'exit'];
const OF_ACTOR = /^xstate\.(done|error|snapshot)\.(?:actor\.)?(.*)$/s;

const known = new WeakMap<AnyStateMachine, Map<AnyTransitionDefinition, Transition>>();
const invocations = new WeakMap<AnyStateMachine, Map<string, string>>();

export function outlineOf(chart: AnyStateMachine): ChartOutline {
  const states = statesOf(chart.root);
  const defaults = states.filter(({ type, config }) => type === 'history' && config.target);
  return {
    states: states.map(outlineState),
    transitions: [...transitionsOf(chart).values(), ...defaults.flatMap(defaultOf)],
  };
}

export function transitionsOf(chart: AnyStateMachine): Map<AnyTransitionDefinition, Transition> {
  const transitions = known.get(chart) ?? new Map(statesOf(chart.root).flatMap(transitionsFrom));
  known.set(chart, transitions);
  return transitions;
}

/** The ids of those that are this chart's, and not a child's. */
export function idsOf(chart: AnyStateMachine, taken: readonly AnyTransitionDefinition[]): string[] {
  const own = transitionsOf(chart);
  return [...new Set(taken.flatMap((definition) => own.get(definition)?.id ?? []))];
}

export function pathOf({ path }: Pick<AnyStateNode, 'path'>): string {
  return path.map(escaped).join('.');
}

/** The path of every active state, parents first. */
export function pathsIn(value: StateValue = {}, above: readonly string[] = []): string[] {
  const within = typeof value === 'string' ? [[value, {}] as const] : Object.entries(value);
  return within.flatMap(([key, inner]) => {
    const path = [...above, key];
    return [pathOf({ path }), ...pathsIn(inner, path)];
  });
}

/** A message's type, `after` and the name of a delay, or `always`. */
export function triggerOf(eventType: string): string {
  const [, delay] = /^xstate\.after\.([^.]+)/.exec(eventType) ?? [];
  return delay ? `after ${delay}` : eventType || 'always';
}

/** Its name in `setup`, or else its id, unless XState made that up. */
export function actorName({ id, src }: { readonly id: string; readonly src?: unknown }): string {
  if (typeof src === 'string' && !src.startsWith('xstate.')) return src;
  return /^(\d+\.|x:\d+$)/.test(id) ? 'actor' : id;
}

/** By id, the names of the actors that a chart or its children invoke. An instance keeps only the ids. */
export function invokedIn(chart: AnyStateMachine): ReadonlyMap<string, string> {
  let names = invocations.get(chart);
  if (names) return names;
  names = new Map();
  const charts = new Set([chart]);
  for (const each of charts) {
    const logics: unknown[] = Object.values(each.implementations.actors);
    for (const invoked of invokesOf(each)) {
      if (!names.has(invoked.id)) names.set(invoked.id, actorName(invoked));
      if (String(invoked.src).startsWith('xstate.'))
        logics.push(namedLogic(each, `${invoked.src}`));
    }
    for (const logic of logics.filter(isChart)) charts.add(logic);
  }
  invocations.set(chart, names);
  return names;
}

function outlineState(state: AnyStateNode): OutlinedState {
  const { key, type, parent, config, history, description } = state;
  // XState adds actions of its own to the state's, to start and cancel the timers.
  const [entry = [], exit = []] = [config.entry, config.exit].map((given) =>
    [given ?? []].flat().map(nameOf),
  );
  return {
    path: pathOf(state),
    name: key,
    type,
    isInitial: parent?.type === 'compound' && parent.initial.target.includes(state),
    ...(history === 'deep' && { isDeep: true }),
    ...(typeof description === 'string' && { description }),
    entry,
    exit,
    invokes: state.invoke.map(actorName),
  };
}

function transitionsFrom(state: AnyStateNode): [AnyTransitionDefinition, Transition][] {
  const source = pathOf(state);
  const counts = new Map<string, number>();
  return [...state.transitions.values(), state.always ?? []].flatMap((branches) =>
    branches.map((definition: AnyTransitionDefinition, branch: number) => {
      const { eventType, target = [], guard, actions } = definition;
      const event = eventOf(state, definition);
      const count = counts.get(event) ?? 0;
      counts.set(event, count + 1);
      const transition = {
        id: `${source}:${escaped(event)}:${count}`,
        source,
        targets: target.map(pathOf),
        event,
        ...(!/^(xstate\.|$)|\*$/.test(eventType) && { isSent: true }),
        guard: guard ? nameOf(guard) : branch > 0 ? 'else' : undefined,
        actions: actions.map(nameOf),
      };
      return [definition, transition] as [AnyTransitionDefinition, Transition];
    }),
  );
}

function eventOf(state: AnyStateNode, definition: AnyTransitionDefinition): string {
  const { eventType } = definition;
  if ('delay' in definition) return `after ${definition.delay}`;
  if (eventType === `xstate.done.state.${state.id}`) return 'done';
  const [, verb, id] = OF_ACTOR.exec(eventType) ?? [];
  const invoked = state.invoke.find((each) => each.id === id);
  return invoked ? `${verb} ${actorName(invoked)}` : triggerOf(eventType);
}

/** Where a history state leads before there is any history. */
function defaultOf(state: AnyStateNode): Transition[] {
  const target = String(state.config.target);
  const found = statesOf(state.machine.root).find(
    ({ id, path }) =>
      `#${id}` === target || path.join('.') === [...state.path.slice(0, -1), target].join('.'),
  );
  if (!found) return [];
  const source = pathOf(state);
  return [
    { id: `${source}:default`, source, targets: [pathOf(found)], event: 'default', actions: [] },
  ];
}

function nameOf(given: unknown): string {
  if (typeof given !== 'function') return String(Object(given).type ?? given);
  const { name, guards } = given as { name: string; guards?: unknown[] };
  if (!Array.isArray(guards)) return PLACES.includes(name) ? 'inline' : name;
  const parts = guards.map((each) => (Object(each).guards ? `(${nameOf(each)})` : nameOf(each)));
  return parts.length === 1 && name === 'not' ? `not ${parts[0]}` : parts.join(` ${name} `);
}

/** So that dots, colons and bars can part keys, the pieces of an id, and ids. */
function escaped(key: string): string {
  return key.replace(/[%.:|]/g, (sign) => `%${sign.charCodeAt(0).toString(16)}`) || '%';
}
