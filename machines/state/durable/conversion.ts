/**
 * Fits one stored instance to a new version of its chart. No action runs. Its timers and invoked
 * actors go on, under the names that the new chart has for them.
 */
import type { AnyActorLogic, AnyMachineSnapshot, AnyStateMachine, AnyStateNode } from 'xstate';
import { plainCopy } from '../user/plain.ts';
import { withAmbient } from './ambient.ts';
import {
  freePlace,
  type Instance,
  type NodeRecord,
  type Status,
  type TimerRecord,
  type Value,
} from './instance.ts';
import { blankSnapshot, kindOf, namedLogic, statesOf } from './logic.ts';
import type { Subject } from './system.ts';
import { pack, unpack } from './values.ts';

/** An instance or a child chart, as the version before left it. */
export interface Outdated {
  readonly key: string;
  readonly from: number;
  readonly value: Value;
  // biome-ignore lint/suspicious/noExplicitAny: its type is that of a chart in another module
  readonly context: any;
  readonly status: Status | 'stopped';
}

/** What is left out stays as it is. */
export interface Updated {
  readonly value?: Value;
  readonly context?: unknown;
  /** It is sent to the chart afterwards, in a later slot. */
  readonly event?: unknown;
}

export type MigrateChart = (outdated: Outdated) => Updated | undefined;

export interface Change {
  readonly old: Subject;
  readonly subject: Subject;
  readonly from: number;
  /** When the cluster switched, so that the outcome does not depend on when it is worked out. */
  readonly nowMs: number;
  /** By the name of a chart, or of a child chart in `setup({ actors })`. */
  readonly hooks: Readonly<Record<string, MigrateChart | undefined>>;
}

export interface Converted {
  /** The very one that was given, if nothing has changed. */
  readonly instance: Instance;
  readonly events: readonly { readonly node: number; readonly event: unknown }[];
}

interface Delay {
  readonly eventType: string;
  readonly delay: unknown;
  readonly stateId: string;
}

type Invoke = AnyStateNode['invoke'][number];
type Charts = readonly [old: AnyStateMachine, fresh: AnyStateMachine];

/** Throws, with the reason, if the instance has no place in the new chart. */
export function convert(before: Instance, change: Change): Converted {
  const { name, key } = change.subject;
  const seed = `${name}/${key}/${before.run}/migration`;
  return withAmbient(change.nowMs, seed, () => new Conversion(before, change).result());
}

class Conversion {
  readonly #before: Instance;
  readonly #change: Change;
  readonly #nodes: NodeRecord[];
  readonly #events: Converted['events'][number][] = [];
  #timers: TimerRecord[];
  #serial: number;

  constructor(before: Instance, change: Change) {
    this.#before = before;
    this.#change = change;
    this.#nodes = before.nodes.map((node) => ({ ...node }));
    this.#timers = [...before.timers];
    this.#serial = before.serial;
    const { old, subject } = change;
    this.#fit(this.#nodes[0] as NodeRecord, subject.name, [old.chart, subject.chart]);
  }

  result(): Converted {
    const before = this.#before;
    const origins = Object.entries(before.origins ?? {}).map(([step, origin]) => [
      step,
      { ...origin, version: origin.version ?? this.#change.from },
    ]);
    const after = {
      ...before,
      serial: this.#serial,
      nodes: this.#nodes,
      timers: this.#timers,
      ...(before.origins && { origins: Object.fromEntries(origins) }),
    };
    const instance = isSame(after, before)
      ? before
      : (plainCopy({ ...after, step: before.step + 1 }, 'the instance') as Instance);
    return { instance, events: this.#events };
  }

  #fit(node: NodeRecord, name: string, charts: Charts): void {
    const { value, status } = node;
    // A chart that failed as it started is in no state.
    if (value === undefined) return;
    const { key, errors } = this.#change.subject;
    const { hooks, from } = this.#change;
    const hook = Object.hasOwn(hooks, name) ? hooks[name] : undefined;
    const context = hook && unpack(node.context, { errors });
    const updated = checked(hook?.({ key, from, value: unpack(value) as Value, context, status }));
    const was = blankSnapshot(charts[0], value);
    const is = blankSnapshot(charts[1], updated.value ?? value);
    if (node.isRunning && is.status === 'done') {
      throw new Error(`${JSON.stringify(is.value)} is final: reach it by an event instead`);
    }
    node.value = is.value;
    if ('context' in updated) node.context = pack(updated.context, { errors });
    if (is.tags.size > 0) node.tags = [...is.tags];
    else delete node.tags;
    if (node.history) node.history = historyIn(charts[1], node.history);
    if (!node.isRunning) return;
    const { event } = updated;
    if (event !== undefined) {
      this.#events.push({ node: node.n, event: plainCopy(pack(event, { errors }), 'the event') });
    }
    const oldSources = new Map(this.#childrenOf(node).map(({ n, src }) => [n, src]));
    this.#fitDelays(node, was, is);
    this.#fitInvokes(node, was, is, event !== undefined);
    for (const child of this.#childrenOf(node)) {
      // One with no name keeps the logic of the version that spawned it.
      if (!child.isRunning || child.src === undefined) continue;
      const logic = namedLogic(charts[1], child.src);
      if (kindOf(logic) !== child.kind)
        throw new Error(`${child.src} is no longer a ${child.kind}`);
      if (child.kind !== 'chart') continue;
      const oldLogic = namedLogic(charts[0], oldSources.get(child.n) as string);
      this.#fit(child, child.src, [oldLogic, logic] as unknown as Charts);
    }
  }

  /** A pending delay keeps its time. One that has fired does not begin again. */
  #fitDelays(node: NodeRecord, was: AnyMachineSnapshot, is: AnyMachineSnapshot): void {
    const [old, fresh] = [delaysOf(was), delaysOf(is)];
    const pairs = paired(old, fresh, [
      (a, b) => a.eventType === b.eventType,
      (a, b) => a.stateId === b.stateId,
      (a, b) => a.delay === b.delay,
    ]);
    this.#timers = this.#timers.flatMap((timer) => {
      const delay = timer.source === node.n && old.find(({ eventType }) => eventType === timer.id);
      if (!delay) return timer;
      const type = pairs.get(delay)?.eventType;
      return type === undefined ? [] : { ...timer, id: type, event: { type } };
    });
    for (const { eventType: type, delay } of unpaired(fresh, pairs)) {
      const event = { type };
      const given = typeof delay === 'string' ? is.machine.implementations.delays[delay] : delay;
      const context = unpack(node.context, { errors: this.#change.subject.errors });
      const delayMs = typeof given === 'function' ? given({ context, event }, undefined) : given;
      const timing = { delayMs: Math.max(Number(delayMs) || 0, 0), setMs: this.#change.nowMs };
      const { n } = node;
      const place = freePlace(this.#timers);
      this.#timers.push({ n: ++this.#serial, place, source: n, id: type, to: n, event, ...timing });
    }
  }

  #fitInvokes(
    node: NodeRecord,
    was: AnyMachineSnapshot,
    is: AnyMachineSnapshot,
    hasEvent: boolean,
  ): void {
    const [old, fresh] = [invokesOf(was), invokesOf(is)];
    const inlineKind = ({ machine }: AnyMachineSnapshot, { src }: Invoke): string | false =>
      String(src).startsWith('xstate.invoke.') && kindOf(logicOf(machine, src));
    const pairs = paired(old, fresh, [
      (a, b) => a.id === b.id && a.src === b.src,
      (a, b) => a.src === b.src,
      (a, b) => a.id === b.id,
      (a, b) => !!inlineKind(was, a) && inlineKind(was, a) === inlineKind(is, b),
    ]);
    const [added] = unpaired(fresh, pairs);
    if (added && !hasEvent) {
      throw new Error(
        `its state now invokes ${added.id}, which only a transition can start: have migrate ` +
          'give an event that takes one',
      );
    }
    if (!node.children) return;
    const children = Object.entries(node.children).flatMap(([id, n]) => {
      const invoke = old.find((each) => each.id === id);
      const child = this.#nodes.find((each) => each.n === n);
      if (!invoke || !child) return [[id, n] as const];
      const successor = pairs.get(invoke);
      if (!successor) {
        this.#stop(child);
        return [];
      }
      child.id = successor.id;
      if (child.src !== undefined && typeof successor.src === 'string') child.src = successor.src;
      return [[successor.id, n] as const];
    });
    node.children = Object.fromEntries(children);
  }

  #stop(node: NodeRecord): void {
    if (node.isRunning) Object.assign(node, { isRunning: false, status: 'stopped' });
    this.#timers = this.#timers.filter(({ source }) => source !== node.n);
    for (const child of this.#childrenOf(node)) this.#stop(child);
  }

  #childrenOf({ n }: NodeRecord): NodeRecord[] {
    return this.#nodes.filter(({ parent }) => parent === n);
  }
}

function checked(updated: Updated | undefined): Updated {
  if (updated === undefined) return {};
  const isPlain = typeof updated === 'object' && updated !== null && !(updated instanceof Promise);
  // What it was given may be spread into what it gives. A bare context is the likely mistake.
  const known = ['value', 'context', 'event', 'key', 'from', 'status'];
  if (isPlain && Object.keys(updated).every((key) => known.includes(key))) return updated;
  throw new TypeError('migrate must give nothing, or some of { value, context, event }');
}

function logicOf(chart: AnyStateMachine, src: Invoke['src']): AnyActorLogic {
  return typeof src === 'string' ? namedLogic(chart, src) : src;
}

function invokesOf({ _nodes: states }: AnyMachineSnapshot): Invoke[] {
  return states.flatMap(({ invoke }) => invoke);
}

function delaysOf({ _nodes: states }: AnyMachineSnapshot): Delay[] {
  const delays = states.flatMap(({ id: stateId, after }) =>
    after.map(({ eventType, delay }) => ({ eventType, delay, stateId })),
  );
  return [...new Map(delays.map((each) => [each.eventType, each])).values()];
}

/** Gives each old one its like among the new, by the first test that finds one. */
function paired<Item>(
  old: readonly Item[],
  fresh: readonly Item[],
  tests: readonly ((old: Item, fresh: Item) => boolean)[],
): Map<Item, Item> {
  const pairs = new Map<Item, Item>();
  for (const isLike of tests) {
    for (const each of old) {
      const like = !pairs.has(each) && unpaired(fresh, pairs).find((other) => isLike(each, other));
      if (like) pairs.set(each, like);
    }
  }
  return pairs;
}

function unpaired<Item>(fresh: readonly Item[], pairs: ReadonlyMap<Item, Item>): Item[] {
  const taken = [...pairs.values()];
  return fresh.filter((each) => !taken.includes(each));
}

/** A history that names a state which is gone is forgotten. */
function historyIn(
  chart: AnyStateMachine,
  history: NonNullable<NodeRecord['history']>,
): NonNullable<NodeRecord['history']> {
  const ids = new Set(statesOf(chart.root).map(({ id }) => id));
  const kept = Object.entries(history).filter((entry) => entry.flat().every((id) => ids.has(id)));
  return Object.fromEntries(kept);
}

function isSame(one: unknown, other: unknown): boolean {
  if (one === other) return true;
  if (typeof one !== 'object' || typeof other !== 'object' || !one || !other) return false;
  const keys = Object.keys(one);
  return (
    Object.getPrototypeOf(one) === Object.getPrototypeOf(other) &&
    keys.length === Object.keys(other).length &&
    keys.every((key) => key in other && isSame(Reflect.get(one, key), Reflect.get(other, key)))
  );
}
