/**
 * Brings every instance to the version in force. A sweep takes a few in each slot, in order of key,
 * and one that is wanted sooner is taken then. So from the switch on, nobody sees an old one.
 */
import { isOutOfMemory, isStackOverflow } from '../host-limits.ts';
import { describeThrown } from '../user/call.ts';
import type { Machine, Migration, ReadonlyStore, Store } from '../user/types.ts';
import { type Change, type Converted, convert } from './conversion.ts';
import { halted, type Instance, snapshotOf, type Value } from './instance.ts';
import {
  INSTANCE_ROWS,
  type Instances,
  MAX_PAGE,
  mostBytes,
  PAGE_BYTES,
  Purpose,
  parseId,
  rowOf,
} from './instances.ts';
import { blankSnapshot, statesOf } from './logic.ts';
import {
  type ActorCommand,
  type ActorQuery,
  type Listed,
  type PageRequest,
  refusal,
} from './protocol.ts';
import { errorOf, packThrown } from './values.ts';

/** It holds a Sweep, while there is one. */
const SWEEP = 'g';
/** Before an instance's row: it is ahead of the sweep, and up to date. */
const TAKEN = 'g/';
const STEP_INSTANCES = 128;
const STEP_BYTES = 2 ** 20;
/** The most that one query converts. */
const QUERY_INSTANCES = 1024;

interface Sweep {
  readonly from: number;
  readonly nowMs: number;
  /** The last row that it has passed. */
  readonly after: string;
}

export type Charted = ReadonlyMap<string, Instances>;
export type Handlers = Required<
  Pick<Machine, 'apply' | 'query' | 'onTimer' | 'onEffect' | 'onFailure'>
>;

export class InstanceMigration {
  readonly #all: Charted;
  readonly #earlier: (version: number) => Charted | undefined;
  readonly #hooks: Change['hooks'];

  constructor(
    all: Charted,
    earlier: (version: number) => Charted | undefined,
    hooks: Change['hooks'],
  ) {
    this.#all = all;
    this.#earlier = earlier;
    this.#hooks = hooks;
  }

  /** The same handlers, each of which first brings up to date the instances that it is about. */
  around(inner: Handlers): Handlers {
    const taking =
      <Given>(name: keyof Handlers, about: (given: Given) => readonly Partial<ActorCommand>[]) =>
      (given: Given, store: Store): unknown => {
        const sweep = store.get<Sweep>(SWEEP);
        if (sweep) for (const { name, key } of about(given)) this.#take(store, sweep, name, key);
        return inner[name](given as never, store as never);
      };
    const byId = ({ id, data }: { id: string; data?: unknown }): Partial<ActorCommand>[] => {
      const own = parseId(id);
      return own.purpose === Purpose.post && data ? [(data as { to: object }).to] : [own];
    };
    return {
      apply: taking('apply', (command: ActorCommand) => [command ?? {}]),
      onTimer: taking('onTimer', byId),
      onEffect: taking('onEffect', byId),
      onFailure: taking('onFailure', byId),
      query: (request: ActorQuery, store: ReadonlyStore) => {
        // It also refuses what is not valid.
        const stored = inner.query(request as never, store as never);
        const sweep = store.get<Sweep>(SWEEP);
        return sweep ? this.#query(store, sweep, request, stored) : stored;
      },
    };
  }

  /** Gives the last row that it has passed, or nothing at the end. */
  step({ from, cursor, isTrial }: Migration<string>, store: Store): string | undefined {
    if (cursor === undefined) this.#requireHooks(from);
    const sweep = store.get<Sweep>(SWEEP) ?? { from, nowMs: store.now(), after: cursor ?? '' };
    let { after } = sweep;
    let [count, bytes] = [0, 0];
    for (const row of store.keys({ prefix: INSTANCE_ROWS, from: `${after}\0` })) {
      if (count++ === STEP_INSTANCES || bytes > STEP_BYTES) {
        store.put(SWEEP, { ...sweep, after });
        return after;
      }
      after = row;
      if (store.delete(TAKEN + row)) continue;
      const [, name = '', key = ''] =
        /^([^/]+)\/(.*)$/s.exec(row.slice(INSTANCE_ROWS.length)) ?? [];
      // The switch itself can still be called off.
      bytes += mostBytes(this.#rewrite(store, sweep, name, key, isTrial || cursor === undefined));
    }
    // These are of instances that were taken and then deleted.
    for (const row of store.keys({ prefix: TAKEN })) {
      if (count++ === 2 * STEP_INSTANCES) {
        store.put(SWEEP, { ...sweep, after: BEYOND_INSTANCES });
        return BEYOND_INSTANCES;
      }
      store.delete(row);
    }
    store.delete(SWEEP);
    return undefined;
  }

  /** A trial meets only the states that instances are in just then. */
  #requireHooks(from: number): void {
    for (const [name, { chart }] of this.#earlier(from) ?? []) {
      const fresh = this.#all.get(name)?.chart;
      if (!fresh || Object.hasOwn(this.#hooks, name)) continue;
      const paths = new Set(statesOf(fresh.root).map(({ path }) => path.join('.')));
      const gone = statesOf(chart.root).find(
        ({ type, path }) => type !== 'history' && !paths.has(path.join('.')),
      );
      if (!gone) continue;
      throw new Error(
        `the chart ${name} no longer has the state ${gone.path.join('.')}: say in migrate.${name} ` +
          'what becomes of an instance in it',
      );
    }
  }

  #isBehind(store: ReadonlyStore, { after }: Sweep, name: string, key: string): boolean {
    const row = rowOf(name, key);
    return row > after && !store.has(TAKEN + row);
  }

  #take(store: Store, sweep: Sweep, name: unknown, key: unknown): void {
    const instances = this.#all.get(name as string);
    if (!instances) return;
    // It refuses a key that is not valid.
    const isThere = instances.find(store, key as string) !== undefined;
    if (!this.#isBehind(store, sweep, instances.name, key as string)) return;
    if (isThere) this.#rewrite(store, sweep, instances.name, key as string, false);
    store.put(TAKEN + rowOf(instances.name, key as string), undefined);
  }

  #rewrite(store: Store, sweep: Sweep, name: string, key: string, mayRefuse: boolean): unknown {
    const instances = this.#all.get(name);
    if (!instances && !mayRefuse) return undefined;
    if (!instances)
      throw new Error(`the chart ${name} is gone, but has instances: delete them first`);
    const before = instances.find(store, key) as Instance;
    const { instance, events } = this.#converted(sweep, instances, key, before, mayRefuse);
    if (instance !== before) instances.replace(store, key, before, instance);
    instances.renewExpiry(store, key, instance, this.#earlier(sweep.from)?.get(name) ?? instances);
    for (const [index, { node, event }] of events.entries()) {
      const to = { name, key, run: instance.run, node };
      instances.post(store, key, instance, `${instance.step}.m${index}`, { to, event });
    }
    return instance;
  }

  /** Once the cluster has switched, an instance that does not fit can only fail, with its context kept. */
  #converted(
    { from, nowMs }: Sweep,
    instances: Instances,
    key: string,
    before: Instance,
    mayRefuse = false,
  ): Converted {
    const { name, chart } = instances;
    const subject = instances.subject(key);
    try {
      const old = this.#earlier(from)?.get(name)?.subject(key) ?? subject;
      return convert(before, { old, subject, from, nowMs, hooks: this.#hooks });
    } catch (thrown) {
      if (isStackOverflow(thrown) || isOutOfMemory(thrown)) throw thrown;
      const { name: kind, message } = describeThrown(thrown);
      const place = `the ${name} ${JSON.stringify(key)} in ${JSON.stringify(before.nodes[0].value)}`;
      const error = errorOf({ name: kind, message: `${place} cannot be migrated: ${message}` });
      if (mayRefuse) throw error;
      const stateOf = (value: Value = {}): Value => {
        try {
          return blankSnapshot(chart, value).value;
        } catch {
          return blankSnapshot(chart, {}).value;
        }
      };
      const root = {
        status: 'error',
        error: packThrown(error),
        value: stateOf(before.nodes[0].value),
      } as const;
      const { origins: _, ...bare } = before;
      return { instance: halted({ ...bare, step: before.step + 1 }, root), events: [] };
    }
  }

  #view(
    store: ReadonlyStore,
    sweep: Sweep,
    instances: Instances,
    key: string,
  ): Instance | undefined {
    const stored = instances.find(store, key);
    if (!stored || !this.#isBehind(store, sweep, instances.name, key)) return stored;
    return this.#converted(sweep, instances, key, stored).instance;
  }

  #query(store: ReadonlyStore, sweep: Sweep, request: ActorQuery, stored: unknown): unknown {
    const instances = this.#all.get(request.name) as Instances;
    if (request.type === 'get' || request.type === 'inspect') {
      const found = this.#view(store, sweep, instances, request.key);
      if (request.type === 'inspect') return found;
      return { ...(stored as object), snapshot: found && snapshotOf(found) };
    }
    const left = store.count({ prefix: rowOf(request.name, ''), from: `${sweep.after}\0` });
    if (left === 0) return stored;
    if (request.type === 'list') return this.#list(store, sweep, instances, request);
    // The index has the old states of these, and converting them all would hold up the peer.
    throw refusal(
      'migrating',
      `the counts wait for ${left} instances of ${request.name} to be migrated`,
    );
  }

  /** Without the index, so a page may end before it has found any. */
  #list(store: ReadonlyStore, sweep: Sweep, instances: Instances, request: PageRequest): Listed {
    const { after, limit = MAX_PAGE, state = '', status } = request;
    const prefix = rowOf(instances.name, '');
    const from = after === undefined ? '' : `${prefix}${after}\0`;
    const listed: Listed['instances'][number][] = [];
    let [count, bytes, last] = [0, 0, after];
    for (const row of store.keys({ prefix, from })) {
      if (count++ === QUERY_INSTANCES) return { instances: listed, more: true, after: last };
      const key = row.slice(prefix.length);
      const snapshot = snapshotOf(this.#view(store, sweep, instances, key) as Instance);
      last = key;
      if ((status ?? snapshot.status) !== snapshot.status || !isIn(snapshot.value, state)) continue;
      bytes += mostBytes({ key, snapshot });
      const isFull = listed.length === Math.min(limit, MAX_PAGE) || bytes > PAGE_BYTES;
      if (isFull && listed.length > 0) return { instances: listed, more: true };
      listed.push({ key, snapshot });
    }
    return { instances: listed, more: false };
  }
}

/** Sorts after the row of every instance. */
const BEYOND_INSTANCES = `${INSTANCE_ROWS}\uffff`;

function isIn(value: Value, path: string): boolean {
  if (path === '' || typeof value === 'string') return path === '' || path === value;
  return Object.entries(value).some(
    ([key, within]) =>
      path === key || (path.startsWith(`${key}.`) && isIn(within, path.slice(key.length + 1))),
  );
}
