/** What can be told of XState's actor logic from outside. It may come from another copy of XState. */
import type {
  AnyActorLogic,
  AnyActorScope,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
} from 'xstate';
import type { Kind, Value } from './instance.ts';

const INLINE_INVOKE = /^xstate\.invoke\.(\d+)\.(.*)$/s;
const MAX_BLANKS = 1024;

const kinds = new WeakMap<AnyActorLogic, Kind>();
const blanks = new WeakMap<AnyStateMachine, Map<string, AnyMachineSnapshot>>();

export function isChart(logic: unknown): logic is AnyStateMachine {
  return typeof (logic as Partial<AnyStateMachine> | undefined)?.resolveState === 'function';
}

export function kindOf(logic: AnyActorLogic): Kind {
  if (isChart(logic)) return 'chart';
  if (!logic.start) return 'reducer';
  const kind = kinds.get(logic) ?? (isPromise(logic) ? 'promise' : 'listener');
  kinds.set(logic, kind);
  return kind;
}

function isPromise(logic: AnyActorLogic): boolean {
  const scope = { self: {} } as AnyActorScope;
  try {
    const first = logic.getInitialSnapshot(scope, undefined);
    const resolved = logic.transition(first, { type: 'xstate.promise.resolve' }, scope);
    return resolved.status === 'done' && typeof logic.config === 'function';
  } catch {
    return false;
  }
}

/** `src` is a name from `setup`, or the one that XState gives an inline `invoke`. */
export function namedLogic(parent: AnyActorLogic, src: string): AnyActorLogic {
  const chart = parent as AnyStateMachine;
  const [, index, stateId] = INLINE_INVOKE.exec(src) ?? [];
  const logic =
    stateId === undefined
      ? chart.implementations.actors[src]
      : [chart.getStateNodeById(stateId).config.invoke].flat()[Number(index)]?.src;
  if (typeof logic === 'object') return logic as AnyActorLogic;
  throw new TypeError(
    `the chart ${chart.id} has no actor named ${src}: add it to setup({ actors })`,
  );
}

/** A snapshot in these states, whose other fields are yet to be filled in. */
export function blankSnapshot(chart: AnyStateMachine, value: Value): AnyMachineSnapshot {
  const known = blanks.get(chart) ?? new Map<string, AnyMachineSnapshot>();
  const key = JSON.stringify(value);
  let blank = known.get(key);
  if (!blank) {
    if (known.size >= MAX_BLANKS) known.clear();
    blank = chart.resolveState({ value, context: {} }) as AnyMachineSnapshot;
    blanks.set(chart, known.set(key, blank));
  }
  return blank;
}

export function statesOf(state: AnyStateNode): AnyStateNode[] {
  return [state, ...Object.values(state.states).flatMap(statesOf)];
}

/** Throws, with the reason, if the chart or one that it invokes could not run. */
export function requireRunnable(chart: AnyStateMachine, seen = new Set<unknown>()): void {
  if (seen.has(chart)) return;
  seen.add(chart);
  if (!handsOverActions(chart)) {
    throw new TypeError(`the chart ${chart.id} needs XState 5.19 or later: upgrade xstate`);
  }
  for (const { src } of invokesOf(chart)) {
    const logic = typeof src === 'string' ? namedLogic(chart, src) : src;
    if (isChart(logic)) requireRunnable(logic, seen);
  }
}

/** Before 5.19 XState ran actions itself, and so would on every peer. */
function handsOverActions(chart: AnyStateMachine): boolean {
  let isHanded = false;
  const ignore = (): void => {};
  const probe = Reflect.construct(chart.constructor, [{ entry: ignore }]) as AnyStateMachine;
  const actionExecutor = (): void => {
    isHanded = true;
  };
  const scope = {
    self: {},
    system: { _sendInspectionEvent: ignore },
    defer: ignore,
    actionExecutor,
  };
  probe.getInitialSnapshot(scope as unknown as AnyActorScope, undefined);
  return isHanded;
}

export function invokesOf(chart: AnyStateMachine): AnyStateNode['invoke'] {
  return statesOf(chart.root).flatMap(({ invoke }) => invoke);
}
