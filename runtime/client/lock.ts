/**
 * Locks and elections, laid out as etcd's recipes lay them out, so that the two exclude each other:
 * each contender puts NAME/LEASE, with its lease id in hexadecimal, and the oldest key holds.
 */

import type { KeyRange, RangeResult } from '../../machines/state/kv/commands.ts';
import { firstIn, queueOf } from '../protocols/lock-order.ts';
import { checkTimeout } from './calls.ts';
import { abortedError, QuorateError, RefusedError, UnavailableError } from './errors.ts';
import { grantLease, type HeldLease } from './lease.ts';
import type { Requests } from './requests.ts';
import { bytesOf, entryOf, keyOf } from './translate.ts';
import type { Bytes, CallOptions, Entry, Leadership, LockOptions } from './types.ts';
import { at, onAbort } from './waiting.ts';
import type { Watches } from './watch.ts';

const DEFAULT_TTL_SECONDS = 10;

export class Locks {
  readonly #requests: Requests;
  readonly #watches: Watches;
  readonly #closing: AbortSignal;

  constructor(requests: Requests, watches: Watches, closing: AbortSignal) {
    this.#requests = requests;
    this.#watches = watches;
    this.#closing = closing;
  }

  async acquire(name: Bytes, value: Bytes, options: LockOptions = {}): Promise<Leadership> {
    const { ttlSeconds = DEFAULT_TTL_SECONDS, timeoutMs = Infinity, signal } = options;
    const queue = queueOf(keyOf(name));
    const bytes = bytesOf(value);
    const giveUp = new AbortController();
    const stops = [
      at(performance.now() + checkTimeout(timeoutMs), () =>
        giveUp.abort(new UnavailableError('timeout', `no turn came within ${timeoutMs} ms`)),
      ),
      onAbort(signal, () => giveUp.abort(abortedError(signal as AbortSignal))),
    ];
    try {
      const lease = await grantLease(this.#requests, this.#closing, ttlSeconds, {
        signal: giveUp.signal,
      });
      stops.push(
        onAbort(lease.signal, () => giveUp.abort(lease.signal.reason)),
        // If this fails, the place in the queue goes when the lease runs out.
        onAbort(giveUp.signal, () => void lease.revoke().catch(() => {})),
      );
      return await this.#contend(queue, bytes, lease, giveUp.signal);
    } catch (thrown) {
      const error = giveUp.signal.reason ?? thrown;
      giveUp.abort();
      // Whatever became of the writes, the caller does not hold the lock.
      const isDefinite = error instanceof RefusedError || !(error instanceof QuorateError);
      throw isDefinite ? error : new UnavailableError(error.code, error.message, error);
    } finally {
      for (const stop of stops) stop();
    }
  }

  async leader(name: Bytes, options?: CallOptions): Promise<Entry | undefined> {
    const [first] = (await this.#requests.read(firstIn(queueOf(keyOf(name))), options)).entries;
    return first && entryOf(first);
  }

  async *observe(name: Bytes, options?: CallOptions): AsyncIterableIterator<Entry | undefined> {
    const queue = queueOf(keyOf(name));
    let told: number | undefined;
    while (!this.#closing.aborted) {
      const { entries, revision } = await this.#requests.read(firstIn(queue), options);
      const [first] = entries;
      if (told !== (first?.modRevision ?? 0)) yield first && entryOf(first);
      told = first?.modRevision ?? 0;
      await this.#change(first ? { key: first.key } : queue, revision, options?.signal);
    }
  }

  async #contend(
    queue: KeyRange,
    value: Uint8Array,
    lease: HeldLease,
    signal: AbortSignal,
  ): Promise<Leadership> {
    const requests = this.#requests;
    const patiently = { signal, timeoutMs: Infinity };
    const key = queue.key + lease.id.toString(16);
    const put = { op: 'put', key, value, lease: lease.id } as const;
    const { revision: token } = await requests.write(put, patiently).catch((error) => {
      throw error.code === 'lease-not-found' ? keyGone() : error;
    });
    const compare = [{ key, target: 'createRevision', is: '=', operand: token }] as const;
    this.#watchOwnKey(key, token, lease).catch((error) => lease.end(error));

    // Being first and being still in the queue are read as one step.
    const ahead = { ...firstIn(queue), descending: true, maxCreateRevision: token - 1 };
    for (;;) {
      const turn = await requests.read({ op: 'txn', compare, success: [ahead] }, patiently);
      if (!turn.succeeded) throw keyGone();
      const [before] = (turn.results[0] as RangeResult).entries;
      if (!before) break;
      await this.#change({ key: before.key }, turn.revision, signal);
    }
    lease.check();
    return {
      key: Buffer.from(key, 'latin1'),
      token,
      held: { key: Buffer.from(key, 'latin1'), createRevision: token },
      signal: lease.signal,
      release: (options) => lease.revoke(options),
      [Symbol.asyncDispose]: () => lease[Symbol.asyncDispose](),
      async proclaim(next, options) {
        const success = [{ ...put, value: bytesOf(next) }];
        const { succeeded } = await requests.write({ op: 'txn', compare, success }, options);
        if (!succeeded) throw keyGone();
      },
    };
  }

  /** Throws when the key goes, which anyone can bring about, and returns when the lease ends. */
  async #watchOwnKey(key: string, token: number, { signal }: HeldLease): Promise<void> {
    let seen = token;
    while (!signal.aborted) {
      await this.#change({ key }, seen, signal);
      const now = await this.#requests.read({ op: 'range', key }, { signal, timeoutMs: Infinity });
      if (now.entries[0]?.createRevision !== token) throw keyGone();
      seen = now.revision;
    }
  }

  /** Returns once the range may have changed since `revision`. */
  async #change(range: KeyRange, revision: number, signal?: AbortSignal): Promise<void> {
    if (this.#closing.aborted) return;
    const watch = this.#watches.open(range, revision + 1, { signal });
    try {
      await watch.next();
    } catch (error) {
      if ((error as QuorateError).code !== 'compacted') throw error;
    } finally {
      watch.close();
    }
  }
}

function keyGone(): UnavailableError {
  return new UnavailableError('lease-lost', "the lock's key has expired or was deleted");
}
