/**
 * Finds instances by state. Each has a row under its status for each atomic state that it is in, so
 * most have one, and only a change of state moves it.
 */
import type { AnyStateMachine, AnyStateNode } from 'xstate';
import type { ReadonlyStore, Store } from '../user/types.ts';
import type { Instance, Status, Value } from './instance.ts';
import { statesOf } from './logic.ts';
import { type Counts, type Filter, refusal } from './protocol.ts';

const STATUSES: readonly Status[] = ['active', 'done', 'error'];
/** No state's name has these. */
const WITHIN = '\x01';
const END = '\0';

export class StateIndex {
  readonly #name: string;
  /** For each state's path, atomic states such that an instance in it is in exactly one of them. */
  readonly #covers: ReadonlyMap<string, readonly string[]>;

  constructor(name: string, chart: AnyStateMachine) {
    this.#name = name;
    const states = statesOf(chart.root).filter(({ type }) => type !== 'history');
    this.#covers = new Map(states.map((state) => [state.path.join('.'), coverOf(state)]));
  }

  update(store: Store, key: string, before?: Instance, after?: Instance): void {
    const [old, fresh] = [before?.nodes[0], after?.nodes[0]];
    if (old?.value === fresh?.value && old?.status === fresh?.status) return;
    const [was = [], is = []] = [old, fresh].map(
      (root) =>
        root && leavesOf(root.value ?? {}, '').map((leaf) => this.#prefix(root.status, leaf) + key),
    );
    for (const row of was) if (!is.includes(row)) store.delete(row);
    for (const row of is) if (!was.includes(row)) store.put(row, undefined);
  }

  /** In order of key. */
  *keys(store: ReadonlyStore, filter: Filter, after?: string): Generator<string> {
    const heads = this.#prefixes(filter).map((prefix) => {
      const rows = store.keys({ prefix, from: after === undefined ? '' : `${prefix}${after}\0` });
      const next = (): string | undefined => rows.next().value?.slice(prefix.length);
      return { key: next(), next };
    });
    for (;;) {
      let least: { key: string; next(): string | undefined } | undefined;
      for (const head of heads) {
        if (head.key !== undefined && (!least || head.key < least.key))
          least = head as typeof least;
      }
      if (!least) return;
      yield least.key;
      least.key = least.next() as string;
    }
  }

  counts(store: ReadonlyStore, status?: Status): Counts {
    const count = (filter: Filter): number =>
      this.#prefixes(filter).reduce((sum, prefix) => sum + store.count({ prefix }), 0);
    const paths = [...this.#covers.keys()].filter((path) => path !== '');
    const statuses = STATUSES.map((each) => [each, count({ status: each })]);
    return {
      total: count({ status }),
      statuses: Object.fromEntries(statuses),
      states: Object.fromEntries(paths.map((state) => [state, count({ state, status })])),
    };
  }

  #prefixes({ state = '', status }: Filter): string[] {
    const cover = this.#covers.get(state);
    if (!cover) throw refusal('bad-request', `the chart ${this.#name} has no state ${state}`);
    if (status !== undefined && !STATUSES.includes(status)) {
      throw refusal('bad-request', `a status is one of ${STATUSES.join(', ')}`);
    }
    return (status ? [status] : STATUSES).flatMap((each) =>
      cover.map((leaf) => this.#prefix(each, leaf)),
    );
  }

  #prefix(status: string, leaf: string): string {
    return `s/${this.#name}/${status[0]}${leaf}${END}`;
  }
}

function coverOf(state: AnyStateNode): string[] {
  const children = Object.values(state.states).filter(({ type }) => type !== 'history');
  if (children.length === 0) return [state.path.map((key) => WITHIN + key).join('')];
  return (state.type === 'parallel' ? children.slice(0, 1) : children).flatMap(coverOf);
}

function leavesOf(value: Value, path: string): string[] {
  if (typeof value === 'string') return [path + WITHIN + value];
  const entries = Object.entries(value);
  if (entries.length === 0) return [path];
  return entries.flatMap(([key, within]) => leavesOf(within, path + WITHIN + key));
}
