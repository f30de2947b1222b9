/** Handles on durable actors. machines/state/durable/durable-actors.ts is the other end. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { PackedSnapshot, Value } from '../../machines/state/durable/instance.ts';
import {
  ACTOR_REFUSAL,
  type ActorCommand,
  type ActorQuery,
  type Counts,
  type Found,
  type Listed,
  topicOf,
} from '../../machines/state/durable/protocol.ts';
import { pack, unpack } from '../../machines/state/durable/values.ts';
import type { ActorSet, ActorSnapshot, DurableActor } from './actor-types.ts';
import { checkTimeout } from './calls.ts';
import {
  abortedError,
  closedError,
  type QuorateError,
  RefusedError,
  UnavailableError,
} from './errors.ts';
import { type MachineCalls, refusingUnplain, type SubmitOptions } from './machine.ts';
import type { Follows, Notifications } from './notifications.ts';
import { subscription } from './subscription.ts';
import type { CallOptions } from './types.ts';
import { at, onAbort } from './waiting.ts';

const MIGRATION_POLL_MS = 50;
const MIGRATION_PATIENCE_MS = 60_000;

interface Named {
  readonly name: string;
  readonly key: string;
}

/** How the following of an instance came to an end. */
type End = 'finished' | 'deleted' | 'closed';

export class Actors {
  readonly #calls: MachineCalls;
  readonly #follows: Follows;
  /** By topic, the first reads of those who follow. A later send must not overtake one. */
  readonly #opening = new Map<string, Promise<unknown>>();

  constructor(calls: MachineCalls, follows: Follows) {
    this.#calls = calls;
    this.#follows = follows;
  }

  actor(name: string, key: string): DurableActor {
    const named = { name, key };
    const follow = (options?: CallOptions): AsyncGenerator<ActorSnapshot, End> =>
      this.#follow(named, this.#open(named, options), options?.signal);
    const watch: DurableActor['watch'] = (options) =>
      subscription((signal) => follow({ ...options, signal }), options?.signal);
    return {
      name,
      key,
      start: async (input?: unknown, options?: SubmitOptions) =>
        shown(
          await this.#command({ type: 'start', ...named, input: packed(input) }, options),
        ) as never,
      send: async (event, options) =>
        shown(await this.#command({ type: 'send', ...named, event: packed(event) }, options)),
      delete: (options) => this.#command({ type: 'delete', ...named }, options) as Promise<boolean>,
      getSnapshot: async (options) => {
        const { snapshot } = await this.#query<Found>({ type: 'get', ...named }, options);
        if (snapshot) return shown(snapshot);
        throw new RefusedError('actor-not-found', `there is no ${name} with the key ${key}`);
      },
      waitFor: (isMet, options) => waitFor(follow, isMet, options),
      watch,
      [Symbol.asyncIterator]: () => watch(),
    };
  }

  actors(name: string): ActorSet {
    const page: ActorSet['page'] = async (options = {}) => {
      const { state, status, after, limit } = options;
      const query = { type: 'list', name, state, status, after, limit } as const;
      let listed = await this.#query<Listed>(query, options);
      while (listed.more && listed.instances.length === 0) {
        listed = await this.#query<Listed>({ ...query, after: listed.after }, options);
      }
      const { instances, more } = listed;
      return {
        instances: instances.map(({ key, snapshot }) => ({ key, snapshot: shown(snapshot) })),
        more,
      };
    };
    const counts: ActorSet['counts'] = (options) => this.#counts(name, options);
    return {
      page,
      counts,
      async *list(options = {}) {
        for (let { after, limit } = options; ; ) {
          const { instances, more } = await page({ ...options, after, limit });
          yield* instances;
          if (!more || instances.length === limit) return;
          after = instances.at(-1)?.key;
          limit &&= limit - instances.length;
        }
      },
      watch: async (options) => {
        // Any key will do: the read checks the name, and gives the position.
        const { position } = await this.#query<Found>({ type: 'get', name, key: name }, options);
        const prefix = topicOf({ name, key: '' });
        return subscription(
          (signal) => changesOf(this.#follows.open({ prefix }, position, signal), prefix),
          options?.signal,
        );
      },
    };
  }

  /** With no timeout of its own, it waits out a migration for as long as that advances. */
  async #counts(name: string, options: Parameters<ActorSet['counts']>[0] = {}): Promise<Counts> {
    const { status, timeoutMs } = options;
    let deadlineMs = performance.now() + (timeoutMs ?? 0);
    for (let progress: string | undefined; ; await sleep(MIGRATION_POLL_MS)) {
      try {
        return await this.#query<Counts>({ type: 'count', name, status }, options);
      } catch (error) {
        const { code, message } = error as QuorateError;
        if (code !== 'migrating') throw error;
        if (timeoutMs === undefined && message !== progress) {
          deadlineMs = performance.now() + MIGRATION_PATIENCE_MS;
        }
        progress = message;
        if (performance.now() >= deadlineMs) throw new UnavailableError(code, message);
      }
    }
  }

  async #command(command: ActorCommand, options?: SubmitOptions): Promise<unknown> {
    const opening = this.#opening.size > 0 && this.#opening.get(topicOf(command));
    if (opening) await opening;
    return this.#calls.call('command', command, options, true).catch(withOwnCode);
  }

  #query<Answer>(query: ActorQuery, options?: CallOptions): Promise<Answer> {
    return this.#calls.call('query', query, options, true).catch(withOwnCode) as Promise<Answer>;
  }

  #open(named: Named, options?: CallOptions): Promise<Found> {
    const topic = topicOf(named);
    const found = this.#query<Found>({ type: 'get', ...named }, options);
    const opening = Promise.allSettled([this.#opening.get(topic), found]).then(() => {
      if (this.#opening.get(topic) === opening) this.#opening.delete(topic);
    });
    this.#opening.set(topic, opening);
    return found;
  }

  async *#follow(
    named: Named,
    first: Promise<Found>,
    signal?: AbortSignal,
  ): AsyncGenerator<ActorSnapshot, End> {
    let last: PackedSnapshot | undefined;
    for (let found = first; ; found = this.#open(named, { signal, timeoutMs: Infinity })) {
      const { snapshot, position } = await found;
      if (last && snapshot?.run !== last.run) return 'deleted';
      if (snapshot && snapshot.step !== last?.step) yield shown(snapshot);
      last = snapshot;
      if (last && last.status !== 'active') return 'finished';
      try {
        for await (const { value } of this.#follows.open(topicOf(named), position, signal)) {
          if (!value) return 'deleted';
          last = value as PackedSnapshot;
          yield shown(last);
          if (last.status !== 'active') return 'finished';
        }
        return 'closed';
      } catch (error) {
        // One who falls that far behind goes on from the present.
        if ((error as QuorateError).code !== 'compacted') throw error;
      }
    }
  }
}

async function waitFor(
  watch: (options: CallOptions) => AsyncGenerator<ActorSnapshot, End>,
  isMet: (snapshot: ActorSnapshot) => unknown,
  { timeoutMs = Infinity, signal }: CallOptions = {},
): Promise<ActorSnapshot> {
  const giveUp = new AbortController();
  const stops = [
    at(performance.now() + checkTimeout(timeoutMs), () =>
      giveUp.abort(new UnavailableError('timeout', `no such snapshot came within ${timeoutMs} ms`)),
    ),
    onAbort(signal, () => giveUp.abort(abortedError(signal as AbortSignal))),
  ];
  const snapshots = watch({ signal: giveUp.signal, timeoutMs: Infinity });
  try {
    for (let last: ActorSnapshot | undefined; ; ) {
      const { done, value } = await snapshots.next();
      if (done && value === 'closed') throw closedError();
      if (done) {
        const how = value === 'deleted' ? 'was deleted' : `ended with the status ${last?.status}`;
        const message = `the instance ${how} before the condition was met`;
        throw new RefusedError('actor-ended', message, { cause: last?.error });
      }
      if (isMet(value)) return value;
      last = value;
    }
  } catch (error) {
    throw giveUp.signal.reason ?? error;
  } finally {
    for (const stop of stops) stop();
    void snapshots.return('closed');
  }
}

async function* changesOf(
  notifications: Notifications,
  prefix: string,
): AsyncIterableIterator<{ key: string; snapshot: ActorSnapshot | undefined }> {
  for await (const { topic, value } of notifications) {
    yield { key: topic.slice(prefix.length), snapshot: value ? shown(value) : undefined };
  }
}

function packed(value: unknown): unknown {
  return refusingUnplain(() => pack(value));
}

function withOwnCode(error: QuorateError): never {
  if (error.name !== ACTOR_REFUSAL) throw error;
  throw new RefusedError((error.cause as QuorateError).code, error.message);
}

/** Its methods are not enumerable, so it compares and prints as the data that it is. */
export function shown(snapshot: unknown): ActorSnapshot {
  return Object.defineProperties(unpack(snapshot), METHODS) as ActorSnapshot;
}

const METHODS = {
  matches: {
    value(this: PackedSnapshot, state: Value): boolean {
      return matches(this.value, state);
    },
  },
  hasTag: {
    value(this: PackedSnapshot, tag: string): boolean {
      return this.tags.includes(tag);
    },
  },
};

function matches(value: Value | undefined, state: Value): boolean {
  if (typeof value !== 'object') return value === state;
  if (typeof state === 'object') {
    return Object.entries(state).every(([key, within]) => matches(value[key], within));
  }
  return Object.entries(value).some(
    ([key, within]) =>
      state === key ||
      (state.startsWith(`${key}.`) && matches(within, state.slice(key.length + 1))),
  );
}
