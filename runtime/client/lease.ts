/**
 * A lease as its holder sees it. Peers count from when they applied a renewal, and the holder from
 * when it asked for it, so the holder's count ends first.
 */
import type * as Kv from '../../machines/state/kv/commands.ts';
import { closedError, QuorateError } from './errors.ts';
import type { Requests } from './requests.ts';
import type { CallOptions, Lease, LeaseId, LeaseOptions } from './types.ts';
import { at, onAbort } from './waiting.ts';

/** Of the TTL. The remainder covers a slow clock, a late timer, and stopping the work. */
const TRUSTED_FRACTION = 0.9;
const RENEWAL_FRACTION = 0.25;
const RETRY_MS = 100;

export async function grantLease(
  requests: Requests,
  closing: AbortSignal,
  ttlSeconds: number,
  options: LeaseOptions = {},
): Promise<HeldLease> {
  const askedMs = performance.now();
  const { lease } = await requests.write({ op: 'grant', ttlSeconds }, options);
  const held = new HeldLease(requests, lease, closing);
  await held.start(askedMs, options);
  return held;
}

export class HeldLease implements Lease {
  readonly id: LeaseId;
  readonly ttlSeconds: number;
  readonly #requests: Requests;
  readonly #ending = new AbortController();
  #trustedUntilMs = 0;
  #stopLoss = (): void => {};
  #stopRenewal = (): void => {};
  #stopListening = (): void => {};

  constructor(requests: Requests, { id, ttlSeconds }: Kv.Lease, closing: AbortSignal) {
    this.id = id;
    this.ttlSeconds = ttlSeconds;
    this.#requests = requests;
    this.#stopListening = onAbort(closing, () => this.end(closedError()));
  }

  get signal(): AbortSignal {
    return this.#ending.signal;
  }

  /** A grant that was slow, as during an election, is renewed before it is handed over. */
  async start(grantAskedMs: number, { keepAlive = true, ...options }: LeaseOptions): Promise<void> {
    let askedMs = grantAskedMs;
    if (keepAlive && performance.now() > this.#after(askedMs, RENEWAL_FRACTION)) {
      askedMs = performance.now();
      await this.#renew(options).catch((error) => this.end(error));
    }
    this.#trustFrom(askedMs, keepAlive);
    this.check();
  }

  /** Throws if the lease has ended, even when a stall has kept its timer from saying so. */
  check(): void {
    if (performance.now() >= this.#trustedUntilMs) this.#lose('could not be renewed in time');
    this.signal.throwIfAborted();
  }

  async remainingMs(options?: CallOptions): Promise<number | undefined> {
    const answer = await this.#requests.read({ op: 'lease', id: this.id }, options);
    return (answer as { remainingMs?: number }).remainingMs;
  }

  async revoke(options?: CallOptions): Promise<void> {
    this.end(new QuorateError('released', 'it was given up'));
    try {
      await this.#requests.write({ op: 'revoke', id: this.id }, options);
    } catch (error) {
      if ((error as QuorateError).code !== 'lease-not-found') throw error;
    }
  }

  /** It never throws, which would hide the block's own outcome: the lease runs out anyway. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.signal.reason?.code !== 'released') await this.revoke().catch(() => {});
  }

  /** Stops renewing, and aborts the signal. */
  end(reason: Error): void {
    this.#stopLoss();
    this.#stopRenewal();
    this.#stopListening();
    this.#ending.abort(reason);
  }

  #lose(why: string): void {
    this.end(new QuorateError('lease-lost', `lease ${this.id} ${why}`));
  }

  #after(askedMs: number, fraction: number): number {
    return askedMs + this.ttlSeconds * 1000 * fraction;
  }

  #trustFrom(askedMs: number, keepAlive: boolean): void {
    if (this.signal.aborted) return;
    this.#trustedUntilMs = this.#after(askedMs, TRUSTED_FRACTION);
    this.#stopLoss();
    this.#stopLoss = at(this.#trustedUntilMs, () => this.#lose('was not renewed in time'));
    if (keepAlive) this.#renewAt(this.#after(askedMs, RENEWAL_FRACTION));
  }

  #renewAt(timeMs: number): void {
    if (this.signal.aborted) return;
    this.#stopRenewal = at(timeMs, () => {
      const askedMs = performance.now();
      this.#renew({ signal: this.signal, timeoutMs: Infinity }).then(
        () => this.#trustFrom(askedMs, true),
        () => this.#renewAt(performance.now() + RETRY_MS),
      );
    });
  }

  async #renew(options: CallOptions): Promise<void> {
    const { lease } = await this.#requests.write({ op: 'renew', id: this.id }, options);
    if (!lease) this.#lose('has expired or was revoked');
  }
}
