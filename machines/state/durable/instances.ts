/** One chart's instances in a machine's store: takes their steps, and keeps their timers and effects in line. */
import type { AnyStateMachine } from 'xstate';
import { isBytes } from '../user/plain.ts';
import type { ReadonlyStore, Store } from '../user/types.ts';
import {
  type Cause,
  halted,
  type Instance,
  isEffect,
  type PackedSnapshot,
  type Step,
  snapshotOf,
} from './instance.ts';
import { observedStep } from './observer.ts';
import { indexOrigins } from './origin-index.ts';
import { type Listed, type PageRequest, refusal, topicOf } from './protocol.ts';
import { StateIndex } from './state-index.ts';
import type { Subject } from './system.ts';
import type { ErrorClass } from './values.ts';

const MAX_KEY_LENGTH = 1024;
export const MAX_PAGE = 1000;
export const PAGE_BYTES = 256 * 1024;
export const INSTANCE_ROWS = 'i/';

/** What a timer or an effect is for. */
export const Purpose = { timer: 't', post: 'p', expiry: 'x', actor: 'i', actions: 'a' } as const;

export interface ParsedId {
  readonly purpose: string;
  readonly n: number;
  readonly run: number;
  readonly name: string;
  readonly key: string;
}

export function parseId(id: string): ParsedId {
  const [, purpose = '', n, run, name = '', key = ''] =
    /^(.)(\d+)[^/]*\/(\d+)\/([^/]+)\/(.*)$/s.exec(id) ?? [];
  return { purpose, n: Number(n), run: Number(run), name, key };
}

export function rowOf(name: string, key: string): string {
  return `${INSTANCE_ROWS}${name}/${key}`;
}

export class Instances {
  readonly name: string;
  readonly chart: AnyStateMachine;
  readonly index: StateIndex;
  /** Set if the module carries earlier versions. */
  earlier: Subject['earlier'];
  readonly #keepFinishedMs: number;
  readonly #errors: readonly ErrorClass[];

  constructor(
    name: string,
    chart: AnyStateMachine,
    keepFinishedMs: number,
    errors: readonly ErrorClass[],
  ) {
    this.name = name;
    this.chart = chart;
    this.index = new StateIndex(name, chart);
    this.#keepFinishedMs = keepFinishedMs;
    this.#errors = errors;
  }

  subject(key: string): Subject {
    return { name: this.name, key, chart: this.chart, errors: this.#errors, earlier: this.earlier };
  }

  find(store: ReadonlyStore, key: string): Instance | undefined {
    if (typeof key !== 'string' || key === '' || key.length > MAX_KEY_LENGTH) {
      throw refusal('bad-request', `a key must be a string of 1 to ${MAX_KEY_LENGTH} characters`);
    }
    return store.get<Instance>(rowOf(this.name, key));
  }

  list(store: ReadonlyStore, { after, limit = MAX_PAGE, ...filter }: PageRequest): Listed {
    if (
      !Number.isInteger(limit) ||
      limit < 1 ||
      (after !== undefined && typeof after !== 'string')
    ) {
      throw refusal('bad-request', 'limit must be a whole number above 0, and after a key');
    }
    const instances: Listed['instances'][number][] = [];
    let bytes = 0;
    for (const key of this.index.keys(store, filter, after)) {
      if (instances.length === Math.min(limit, MAX_PAGE)) return { instances, more: true };
      const listed = { key, snapshot: snapshotOf(this.find(store, key) as Instance) };
      bytes += mostBytes(listed);
      if (bytes > PAGE_BYTES && instances.length > 0) return { instances, more: true };
      instances.push(listed);
    }
    return { instances, more: false };
  }

  /** `check` sees the step before anything is written. */
  advance(
    store: Store,
    key: string,
    cause: Cause,
    check?: (taken: Step) => void,
  ): { instance: Instance; snapshot: PackedSnapshot } {
    const taken = observedStep(this.subject(key), cause);
    const { instance, emitted } = taken;
    if (instance === cause.before) return { instance, snapshot: snapshotOf(instance) };
    check?.(taken);
    const snapshot =
      emitted.length > 0 ? { ...snapshotOf(instance), emitted } : snapshotOf(instance);
    this.replace(store, key, cause.before, instance, snapshot);
    this.#dispatch(store, key, cause, taken);
    return { instance, snapshot };
  }

  fail(store: Store, key: string, before: Instance, error: unknown): void {
    const failed = halted({ ...before, step: before.step + 1 }, { status: 'error', error });
    this.replace(store, key, before, failed);
  }

  /** With no `after`, it deletes the instance. Actions and events that it has sent still go out. */
  replace(
    store: Store,
    key: string,
    before: Instance | undefined,
    after: Instance | undefined,
    snapshot = after && snapshotOf(after),
  ): void {
    const { run } = (after ?? before) as Instance;
    const id = (purpose: string, n: number): string => this.#id(purpose, n, run, key);
    if (after) store.put(rowOf(this.name, key), after);
    else store.delete(rowOf(this.name, key));
    this.index.update(store, key, before, after);
    const topic = topicOf({ name: this.name, key });
    indexOrigins(store, topic, before, after);

    const places = new Set<number>();
    for (const { n, place, delayMs } of after?.timers ?? []) {
      if (n > (before?.serial ?? 0)) store.setTimer(id(Purpose.timer, place), delayMs, n);
      places.add(place);
    }
    for (const { place } of before?.timers ?? [])
      if (!places.has(place)) store.cancelTimer(id(Purpose.timer, place));
    const running = new Set<number>();
    for (const { n, isRunning } of after?.nodes ?? []) if (isRunning) running.add(n);
    for (const { n, kind, isRunning } of before?.nodes ?? []) {
      if (isRunning && isEffect(kind) && !running.has(n)) store.cancelEffect(id(Purpose.actor, n));
    }
    const wasActive = !before || before.nodes[0].status === 'active';
    if (!after) store.cancelTimer(id(Purpose.expiry, 0));
    else if (wasActive && after.nodes[0].status !== 'active' && this.#keepFinishedMs < Infinity) {
      store.setTimer(id(Purpose.expiry, 0), this.#keepFinishedMs);
    }
    store.notify(topic, snapshot);
  }

  /** If the version before kept finished instances for another time, this one's counts from now. */
  renewExpiry(store: Store, key: string, { run, nodes }: Instance, earlier: Instances): void {
    if (nodes[0].status === 'active' || earlier.#keepFinishedMs === this.#keepFinishedMs) return;
    const id = this.#id(Purpose.expiry, 0, run, key);
    if (this.#keepFinishedMs < Infinity) store.setTimer(id, this.#keepFinishedMs);
    else store.cancelTimer(id);
  }

  #dispatch(store: Store, key: string, cause: Cause, taken: Step): void {
    const { name } = this;
    const { instance, actions, invoked, told, posts } = taken;
    const id = (purpose: string, n: number | string): string =>
      this.#id(purpose, n, instance.run, key);
    if (actions.length > 0) {
      const series = topicOf({ name, key });
      store.startEffect(
        id(Purpose.actions, instance.step),
        'actions',
        { name, key, cause, actions },
        { series },
      );
    }
    for (const actor of invoked) {
      const job = { name, key, ...actor, ...(!actor.path && { cause }) };
      store.startEffect(id(Purpose.actor, actor.node), `${actor.kind}s`, job);
    }
    for (const { node, event } of told) store.tellEffect(id(Purpose.actor, node), event);
    for (const [index, post] of posts.entries()) {
      this.post(store, key, instance, `${instance.step}.${index}`, post);
    }
  }

  /** A timer fires exactly once, in order, and in a later slot, so no exchange can hold a peer up. */
  post(store: Store, key: string, { run }: Instance, n: string, post: Step['posts'][number]): void {
    store.setTimer(this.#id(Purpose.post, n, run, key), 0, post);
  }

  #id(purpose: string, n: number | string, run: number, key: string): string {
    return `${purpose}${n}/${run}/${this.name}/${key}`;
  }
}

/** No less than it takes as CBOR. */
export function mostBytes(value: unknown): number {
  if (typeof value === 'string') return 5 + 3 * value.length;
  if (typeof value !== 'object' || value === null) return 9;
  if (isBytes(value)) return 5 + value.length;
  return Object.entries(value).reduce(
    (sum, [key, each]) => sum + mostBytes(key) + mostBytes(each),
    5,
  );
}
