/**
 * The machine that a simulated peer loads: a plain one, with durable actors beside it. Each call
 * takes the next place in a replicated count, and tells the checks what it was given and did.
 */
import type { DurableActors } from '../../../../machines/state/durable/durable-actors.ts';
import type { ActorCommand } from '../../../../machines/state/durable/protocol.ts';
import type {
  EffectContext,
  EffectEvent,
  FailureRecord,
  FiredTimer,
  Machine,
  Migration,
  ReadonlyStore,
  Store,
} from '../../../../machines/state/user/types.ts';
import { type LoadedMachine, loadedMachine } from '../../../../machines/state/user/versions.ts';
import { type Act, type Call, type Given, isAct } from '../../checkers/calls.ts';
import { type PlayerEvent, playersOf } from './players.ts';

/** Begins the ids and topics of the plain machine. */
export const PLAIN = '#';
export const MESSAGES = 2;
export const MIGRATION_STEPS = 3;
const CHAINED_MS = 150;

export type Order = Act | readonly ['serve', string, PlayerEvent];

/** A client sends it until it is answered, so it may be in the log more than once. */
export interface Command {
  readonly number: number;
  readonly sentMs: number;
  readonly orders: readonly Order[];
}

/** What a read gives. Each version counts commands under keys of its own. */
export interface Summary {
  readonly nowMs: number;
  readonly commands: number;
  readonly unmigrated: number;
}

export interface ModuleHooks {
  called(call: Call): void;
  /** A number for this run of an effect, and whether it is to fail. */
  beginRun(): { readonly run: number; readonly fails: boolean };
}

/** They hold no state, so all peers and runs can share them. */
let charts: readonly [DurableActors, DurableActors] | undefined;

/** The second carries the first. */
export function loadModule(version: number, hooks: ModuleHooks): LoadedMachine {
  charts ??= [playersOf(1), playersOf(2).lineage?.carrying([playersOf(1)]) as DurableActors];
  const [first, second] = charts;
  const loaded = loadedMachine(moduleOf(1, first, hooks), 'first');
  if (version === 1) return loaded;
  return loadedMachine(moduleOf(2, second, hooks), 'second', loaded);
}

function moduleOf(version: number, players: DurableActors, hooks: ModuleHooks): Machine {
  function watched(given: Given, store: Store, work: (store: Store) => unknown): unknown {
    const acts: Act[] = [];
    const place = store.get<number>('#calls') ?? 0;
    store.put('#calls', place + 1);
    const result = work(noting(store, acts));
    hooks.called({ place, version, nowMs: store.now(), given, acts });
    return result;
  }

  function obey(order: Order, store: Store): void {
    if (order[0] !== 'serve') {
      Reflect.apply(store[order[0]], store, order.slice(1));
      return;
    }
    const [, key, event] = order;
    const commands: ActorCommand[] = [
      { type: 'start', name: 'player', key, input: key },
      { type: 'send', name: 'player', key, event },
    ];
    for (const command of commands) players.apply(command, store);
  }

  /** Each step moves one tally, so that commands can come between two. */
  function migrate(migration: Migration<number>, store: Store): number | undefined {
    const { cursor = 0 } = migration;
    // They are too few to need a second step.
    if (cursor === 0) players.migrate?.(migration as never, store as never);
    add(store, `#tally/2/${cursor}`, store.get<number>(`#tally/1/${cursor}`) ?? 0);
    store.delete(`#tally/1/${cursor}`);
    return cursor + 1 < MIGRATION_STEPS ? cursor + 1 : undefined;
  }

  async function work(input: unknown, { send }: EffectContext): Promise<unknown> {
    const { run, fails } = hooks.beginRun();
    for (let index = 0; index < MESSAGES; index++) send({ run, index });
    if (fails) throw new Error('declined');
    return { input, run };
  }

  return {
    machineVersion: version,
    effects: { ...players.effects, work: { run: work, concurrency: 2, attempts: 2, retryMs: 50 } },

    apply({ number, sentMs, orders }: Command, store: Store) {
      if (store.has(`#command/${number}`)) return;
      store.put(`#command/${number}`, true);
      add(store, `#tally/${version}/${number % MIGRATION_STEPS}`, 1);
      watched({ kind: 'command', sentMs }, store, (lent) => {
        for (const order of orders) obey(order, lent);
      });
    },

    onTimer: (timer: FiredTimer<number>, store: Store) =>
      watched({ kind: 'timer', id: timer.id }, store, (lent) => {
        const { id, data: repeats } = timer;
        if (!id.startsWith(PLAIN)) return players.onTimer(timer, lent);
        if (repeats > 0) lent.setTimer(id, CHAINED_MS, repeats - 1);
        return lent.notify(id, repeats);
      }),

    onEffect: (event: EffectEvent, store: Store) =>
      watched({ kind: 'effect', event }, store, (lent) =>
        event.id.startsWith(PLAIN)
          ? lent.notify(event.id, event.status)
          : players.onEffect(event, lent),
      ),

    onFailure: (failure: FailureRecord, store: Store) =>
      watched({ kind: 'failure', failure }, store, () => {}),

    migrate: (migration: Migration<number>, store: Store) =>
      migration.isTrial
        ? migrate(migration, store)
        : watched({ kind: 'migration', step: migration.cursor ?? 0 }, store, (lent) =>
            migrate(migration, lent),
          ),

    query(_: unknown, store: ReadonlyStore): Summary {
      const sum = (prefix: string): number =>
        [...store.entries<number>({ prefix })].reduce((total, [, count]) => total + count, 0);
      return { nowMs: store.now(), commands: sum('#tally/'), unmigrated: sum('#tally/1/') };
    },
  };
}

function add(store: Store, key: string, count: number): void {
  store.put(key, (store.get<number>(key) ?? 0) + count);
}

function noting(store: Store, acts: Act[]): Store {
  return new Proxy(store, {
    get(_, name) {
      const member = Reflect.get(store, name);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]) => {
        const act = [name, ...args];
        if (isAct(act)) acts.push(act);
        return Reflect.apply(member, store, args);
      };
    },
  });
}
