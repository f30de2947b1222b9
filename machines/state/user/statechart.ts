/** `quorate/xstate`: makes a user's XState machine into a machine that can be replicated. */
import {
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyStateNode,
  createActor,
  initialTransition,
  type Snapshot,
  transition,
} from 'xstate';
import type { AnyChart, ContextOf, EventOf, InputOf, OutputOf, StateOf } from './chart-types.ts';
import { plainCopy } from './plain.ts';
import type { ReadonlyStore, Store } from './types.ts';

/** A named action with its params, or `xstate.emit` with its event, or `xstate.log`. */
export interface Effect {
  readonly type: string;
  readonly params: unknown;
}

export interface ChartSnapshot<Chart extends AnyChart> {
  readonly value: StateOf<Chart>;
  readonly context: ContextOf<Chart>;
  readonly status: 'active' | 'done';
  readonly output: OutputOf<Chart> | undefined;
}

export interface ChartStep<Chart extends AnyChart> extends ChartSnapshot<Chart> {
  /** No peer runs these. They are for whoever submitted the event to carry out. */
  readonly effects: readonly Effect[];
}

export interface ReplicatedChart<Chart extends AnyChart> {
  apply(event: EventOf<Chart>, store: Store): ChartStep<Chart>;
  query(request: 'snapshot', store: ReadonlyStore): ChartSnapshot<Chart>;
}

/** An action as a chart declares it, or as a transition gives it out. */
interface Action {
  readonly type?: string;
  readonly params?: { readonly delay?: unknown; readonly event?: unknown };
  readonly delay?: unknown;
  readonly exec?: unknown;
}

export const SNAPSHOT_KEY = 'snapshot';
const NO_CLOCK = 'peers share no clock. Submit an event when the time has come';
const NO_ACTORS = 'an actor would run on every peer. Use a named action, and submit its outcome';
const UNNAMED = 'no peer would run it. Name it, to get it as an effect';
const REFUSED_ACTIONS: ReadonlyMap<unknown, string> = new Map([
  ['xstate.cancel', NO_CLOCK],
  ['xstate.sendTo', NO_ACTORS],
  ['xstate.spawnChild', NO_ACTORS],
  ['xstate.stopChild', NO_ACTORS],
]);

/** Throws, with the reason, if the chart cannot be replicated. */
export function replicate<Chart extends AnyChart>(
  chart: Chart,
  { input }: { readonly input?: InputOf<Chart> } = {},
): ReplicatedChart<Chart> {
  const machine = chart as AnyChart as AnyStateMachine;
  checkState(machine, machine.root);
  const logic = withFixedIds(machine);
  const [first, firstActions] = initialTransition(logic, input);
  const initial = persist(machine, first);
  const initialEffects = effectsOf(machine, firstActions);

  const restore = (stored: unknown): AnyMachineSnapshot => {
    // A copy, since an action may change the context in place.
    const snapshot = (stored ?? plainCopy(initial, 'the snapshot')) as Snapshot<unknown>;
    return createActor(machine, { snapshot }).getSnapshot();
  };
  const show = ({ value, context, status, output }: AnyMachineSnapshot): ChartSnapshot<Chart> =>
    ({ value, context, status, output }) as ChartSnapshot<Chart>;

  const replicated: ReplicatedChart<Chart> = {
    apply(event, store) {
      checkEvent(event);
      const stored = store.get(SNAPSHOT_KEY);
      const before = restore(stored);
      const [after, actions] =
        before.status === 'active' ? transition(logic, before, event) : [before, []];
      const effects = [...(stored ? [] : initialEffects), ...effectsOf(machine, actions)];
      store.put(SNAPSHOT_KEY, persist(machine, after));
      return { ...show(after), effects };
    },
    query: (_, store) => show(restore(store.get(SNAPSHOT_KEY))),
  };
  const name = machine.config.id ?? 'chart';
  Object.assign(replicated.apply, { statecharts: { charts: { [name]: machine } } });
  return replicated;
}

/** XState numbers its actors as a process makes them, so `self` would differ between peers. */
function withFixedIds(machine: AnyStateMachine): AnyStateMachine {
  const fix = (scope: AnyActorScope): AnyActorScope => {
    Object.assign(scope.self, { id: machine.id, sessionId: machine.id });
    return scope;
  };
  const overrides: Pick<AnyStateMachine, 'getInitialSnapshot' | 'transition'> = {
    getInitialSnapshot: (scope, input) => machine.getInitialSnapshot(fix(scope), input),
    transition: (snapshot, event, scope) => machine.transition(snapshot, event, fix(scope)),
  };
  return Object.assign(Object.create(machine), overrides);
}

function checkEvent(event: AnyEventObject): void {
  if (typeof event?.type !== 'string' || event.type.startsWith('xstate.')) {
    throw new TypeError("an event must be an object with a type, and not one of XState's own");
  }
}

function persist(machine: AnyStateMachine, snapshot: AnyMachineSnapshot): unknown {
  if (snapshot.status === 'error') throw snapshot.error;
  if (Object.keys(snapshot.children).length > 0) refuse('it spawns an actor', NO_ACTORS);
  plainCopy(snapshot.context, 'the context');
  return machine.getPersistedSnapshot(snapshot);
}

/** `enqueueActions` can make at run time what was refused at load. */
function effectsOf(machine: AnyStateMachine, actions: readonly object[]): Effect[] {
  return (actions as readonly Action[]).flatMap(({ type = '', params, exec }) => {
    const isNamed =
      type.startsWith('xstate.') || Object.hasOwn(machine.implementations.actions, type);
    if (exec && !isNamed) refuse('a transition has an inline action', UNNAMED);
    checkBuiltIn('a transition', type, params?.delay);
    if (type === 'xstate.raise') return [];
    return [{ type, params: type === 'xstate.emit' ? params?.event : params }];
  });
}

function checkState(machine: AnyStateMachine, state: AnyStateNode): void {
  const place = `state ${state.id}`;
  if (state.after.length > 0) refuse(`${place} has a delayed transition`, NO_CLOCK);
  if (state.invoke.length > 0) refuse(`${place} invokes an actor`, NO_ACTORS);
  const transitions = [state.initial, state.always ?? [], ...state.transitions.values()].flat();
  for (const action of [state.entry, state.exit, ...transitions.map((t) => t.actions)].flat()) {
    if (typeof action === 'function' && !('resolve' in action)) {
      refuse(`${place} has an inline action`, UNNAMED);
    }
    const name = typeof action === 'string' ? action : (action as Action).type;
    const { type, delay }: Action = machine.implementations.actions[name ?? ''] ?? Object(action);
    checkBuiltIn(place, type, delay);
  }
  for (const child of Object.values(state.states)) checkState(machine, child);
}

function checkBuiltIn(place: string, type: string | undefined, delay: unknown): void {
  if (type === 'xstate.raise' && delay !== undefined) refuse(`${place} delays an event`, NO_CLOCK);
  const reason = REFUSED_ACTIONS.get(type);
  if (reason) refuse(`${place} uses ${type}`, reason);
}

function refuse(what: string, reason: string): never {
  throw new TypeError(`the chart cannot be replicated, because ${what}: ${reason}`);
}
