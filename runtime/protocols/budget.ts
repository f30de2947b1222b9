/** The memory that all the connections of a port may hold between them. */
import type { RequestLimits } from '../../machines/state/kv/commands.ts';
import { DEFAULT_LIMITS } from '../../machines/state/kv/limits.ts';

const MiB = 2 ** 20;

/** The last taker may overshoot the limit, so that a request of any legal size gets its turn. */
export class Allowance {
  readonly #limitBytes: number;
  readonly #waiting = new Set<() => void>();
  #usedBytes = 0;

  constructor(limitBytes: number) {
    this.#limitBytes = limitBytes;
  }

  get usedBytes(): number {
    return this.#usedBytes;
  }

  get isSpent(): boolean {
    return this.#usedBytes >= this.#limitBytes;
  }

  take(bytes: number): void {
    this.#usedBytes += bytes;
  }

  giveBack(bytes: number): void {
    this.#usedBytes -= bytes;
    if (this.#waiting.size === 0) return;
    for (const wake of this.#waiting) {
      if (this.isSpent) return;
      this.#waiting.delete(wake);
      wake();
    }
  }

  /** Calls `wake` once when there is room, in order of arrival. */
  wait(wake: () => void): void {
    this.#waiting.add(wake);
  }

  cancel(wake: () => void): void {
    this.#waiting.delete(wake);
  }
}

/** Separate allowances, so that clients who exhaust one cannot block those who need another. */
export interface Budget {
  /** Long requests that are still arriving. */
  readonly arriving: Allowance;
  /** Requests submitted and not yet decided. */
  readonly pending: Allowance;
  /** Replies that their clients have not yet read. */
  readonly unread: Allowance;
  /** Long ranges that are being read. */
  readonly reading: Allowance;
  /** How long a connection may sit on its share of an allowance that is spent. */
  readonly patienceMs: number;
  /** The cluster's settings, as far as this peer has applied them. */
  readonly limits: () => RequestLimits;
}

/** What a pending request counts for beyond its own bytes. It limits their number to 8,192 at most. */
export const REQUEST_OVERHEAD_BYTES = 4096;

/** `share` is the part of their full size that the allowances get, where memory is short. */
export function createBudget(share = 1, limits = (): RequestLimits => DEFAULT_LIMITS): Budget {
  return {
    arriving: new Allowance(48 * MiB * share),
    pending: new Allowance(32 * MiB * share),
    unread: new Allowance(128 * MiB * share),
    reading: new Allowance(64 * MiB * share),
    patienceMs: 5000,
    limits,
  };
}
