/** The key-value interface over any channel: sockets for `connect`, or a port to an embedded peer. */
import { checkQuery } from '../../machines/state/kv/check.ts';
import type { KeyRange, RangeRequest } from '../../machines/state/kv/commands.ts';
import { FIRST_SETTINGS } from '../../machines/state/kv/limits.ts';
import { isReadOnly } from '../../machines/state/kv/txn.ts';
import type { FailureRecord } from '../../machines/state/user/types.ts';
import type { View } from '../protocols/native/wire.ts';
import type { ActorSet, DurableActor } from './actor-types.ts';
import { Actors } from './actors.ts';
import { createAuth } from './auth.ts';
import { checkTimeout } from './calls.ts';
import { closedError, type QuorateError } from './errors.ts';
import { grantLease } from './lease.ts';
import { Locks } from './lock.ts';
import { MachineCalls, type Replicated, type SubmitOptions } from './machine.ts';
import { type FollowOptions, Follows, type Notifications, type Topics } from './notifications.ts';
import { Requests, refusing } from './requests.ts';
import { Route, type RouteOptions } from './route.ts';
import { subscription } from './subscription.ts';
import * as translate from './translate.ts';
import type * as Api from './types.ts';
import { Watches } from './watch.ts';

const DEFAULT_TIMEOUT_MS = 10_000;
/** Small enough that a long range holds up neither the peer nor other calls. */
const PAGE_BYTES = 512 * 1024;

export interface ClientOptions extends RouteOptions {
  readonly timeoutMs?: number;
}

export class Client implements Api.KeyValue, Replicated {
  readonly auth: Api.Auth;
  readonly #requests: Requests;
  readonly #route: Route;
  readonly #watches: Watches;
  readonly #locks: Locks;
  readonly #machine: MachineCalls;
  readonly #follows: Follows;
  readonly #actors: Actors;
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;

  constructor({ timeoutMs = DEFAULT_TIMEOUT_MS, ...route }: ClientOptions) {
    checkTimeout(timeoutMs);
    this.#route = new Route(route);
    this.#requests = new Requests(this.#route, timeoutMs);
    this.#machine = new MachineCalls(this.#requests, timeoutMs);
    this.#follows = new Follows(this.#route);
    this.#actors = new Actors(this.#machine, this.#follows);
    this.auth = createAuth(this.#requests);
    this.#watches = new Watches(this.#route);
    this.#locks = new Locks(this.#requests, this.#watches, this.#closing.signal);
  }

  async get(
    key: Api.Bytes,
    options?: Api.ReadSettings & Api.CallOptions,
  ): Promise<Api.Entry | undefined> {
    const now: RangeRequest = { op: 'range', key: translate.keyOf(key) };
    const request = options?.revision === undefined ? now : { ...now, revision: options.revision };
    const [entry] = (await this.#requests.read(request, options)).entries;
    return entry && translate.entryOf(entry);
  }

  async put(
    key: Api.Bytes,
    value: Api.Bytes,
    options?: Api.PutSettings & Api.CallOptions,
  ): Promise<Api.PutResult> {
    const request = translate.putRequest(key, value, options);
    return translate.putResult(await this.#requests.write(request, options));
  }

  async delete(
    keys: Api.Keys,
    options?: Api.DeleteSettings & Api.CallOptions,
  ): Promise<Api.DeleteResult> {
    const request = translate.deleteRequest(keys, options);
    return translate.deleteResult(await this.#requests.write(request, options));
  }

  async *range(
    keys: Api.Keys,
    options: Api.RangeSettings & Api.CallOptions = {},
  ): AsyncIterableIterator<Api.Entry> {
    let rest = translate.rangeOf(keys);
    let { revision, limit } = options;
    for (;;) {
      const request = translate.rangeRequest(rest, { ...options, revision, limit });
      const page = await this.#requests.read({ ...request, maxBytes: PAGE_BYTES }, options);
      for (const entry of page.entries) yield translate.entryOf(entry);
      const last = page.entries.at(-1);
      if (!page.more || !last || page.entries.length === limit) return;
      revision ||= page.revision;
      limit &&= limit - page.entries.length;
      rest = beyond(last.key, rest, options.descending);
    }
  }

  async page(keys: Api.Keys, options?: Api.RangeSettings & Api.CallOptions): Promise<Api.Page> {
    const request = translate.rangeRequest(translate.rangeOf(keys), options);
    return translate.pageOf(request, await this.#requests.read(request, options));
  }

  async count(keys: Api.Keys, options?: Api.ReadSettings & Api.CallOptions): Promise<number> {
    const range = { op: 'range', ...translate.rangeOf(keys), revision: options?.revision } as const;
    return (await this.#requests.read({ ...range, countOnly: true }, options)).count;
  }

  async compareAndSwap(
    key: Api.Bytes,
    expected: Api.Bytes | undefined,
    value: Api.Bytes | undefined,
    options?: Api.CallOptions,
  ): Promise<boolean> {
    const one = translate.bytesOf(key);
    const transaction: Api.Transaction = {
      when: [expected === undefined ? { key: one, version: 0 } : { key: one, value: expected }],
      success: [value === undefined ? { op: 'delete', key: one } : { op: 'put', key: one, value }],
    };
    return (await this.transaction(transaction, options)).succeeded;
  }

  async transaction(
    transaction: Api.Transaction,
    options?: Api.CallOptions,
  ): Promise<Api.TransactionResult> {
    const request = translate.txnRequest(transaction);
    const result = isReadOnly(request)
      ? await this.#requests.read(request, options)
      : await this.#requests.write(request, options);
    return translate.txnResult(request, result);
  }

  async compact(revision: number, options?: Api.CallOptions): Promise<void> {
    await this.#requests.write({ op: 'compact', revision }, options);
  }

  async watch(keys: Api.Keys, options: Api.WatchOptions = {}): Promise<Api.Watch> {
    const { from = 0, previous, signal } = options;
    const range = translate.rangeOf(keys);
    refusing(checkQuery, { op: 'events', ...range, from });
    // "Now" must be the cluster's, and not that of a peer which may be behind.
    const { revision } = await this.#requests.read(
      { op: 'range', key: range.key, countOnly: true },
      options,
    );
    if (this.#closing.signal.aborted) throw closedError();
    return this.#watches.open(range, from || revision + 1, { previous: Boolean(previous), signal });
  }

  lease(ttlSeconds: number, options?: Api.LeaseOptions): Promise<Api.Lease> {
    return grantLease(this.#requests, this.#closing.signal, ttlSeconds, options);
  }

  lock(name: Api.Bytes, options?: Api.LockOptions): Promise<Api.Lock> {
    return this.#locks.acquire(name, '', options);
  }

  campaign(name: Api.Bytes, value: Api.Bytes, options?: Api.LockOptions): Promise<Api.Leadership> {
    return this.#locks.acquire(name, value, options);
  }

  leader(name: Api.Bytes, options?: Api.CallOptions): Promise<Api.Entry | undefined> {
    return this.#locks.leader(name, options);
  }

  observe(name: Api.Bytes, options?: Api.CallOptions): Api.Subscription<Api.Entry | undefined> {
    return subscription(
      (signal) => this.#locks.observe(name, { ...options, signal }),
      options?.signal,
    );
  }

  submit(command: unknown, options?: SubmitOptions): Promise<unknown> {
    return this.#machine.call('command', command, options);
  }

  read(request: unknown, options?: Api.CallOptions): Promise<unknown> {
    return this.#machine.call('query', request, options);
  }

  actor(name: string, key: string): DurableActor {
    return this.#actors.actor(name, key);
  }

  actors(name: string): ActorSet {
    return this.#actors.actors(name);
  }

  async notifications(topics: Topics, options: FollowOptions = {}): Promise<Notifications> {
    const position = await this.#machine.position(options);
    return this.#follows.open(topics, options.from ?? position, options.signal);
  }

  failures(options?: Api.CallOptions): Promise<FailureRecord[]> {
    return this.#machine.failures(options);
  }

  async status(options?: Api.CallOptions): Promise<Api.Status> {
    const [status, machine] = await Promise.all([
      this.#requests.read({ op: 'status' }, options),
      this.#machine.versions(options),
    ]);
    const { revision, compactRevision, keys, leases, liveBytes, settings } = status;
    const { clusterId, id, leader, members } = this.#route.lastView as View;
    const store = { revision, compactRevision, keys, leases, liveBytes };
    return {
      clusterId,
      id,
      leader,
      members,
      ...store,
      quotaBytes: settings.quotaBytes,
      ...(machine && { machine }),
    };
  }

  async settings(options?: Api.CallOptions): Promise<Api.ClusterSettings> {
    const { settings } = await this.#requests.read({ op: 'status' }, options);
    return { ...FIRST_SETTINGS, ...settings };
  }

  async configure(
    changes: Partial<Api.ClusterSettings>,
    options?: Api.CallOptions,
  ): Promise<Api.ClusterSettings> {
    const { settings } = await this.#requests.write({ ...changes, op: 'configure' }, options);
    return { ...FIRST_SETTINGS, ...settings };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  /** Closes at once, because no peer is left to answer. Calls and watches throw `failure`. */
  protected abandon(failure: QuorateError): Promise<void> {
    this.#requests.abandon(failure);
    this.#watches.close(failure);
    this.#follows.close(failure);
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    this.#watches.close();
    this.#follows.close();
    await this.#requests.close();
    await this.#route.close();
  }
}

/** What is left of a range once `last` has been read. */
function beyond(last: string, { key, end }: KeyRange, descending = false): KeyRange {
  return descending ? { key, end: last } : { key: `${last}\0`, end };
}
