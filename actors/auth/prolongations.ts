/**
 * Remembers when tokens were last used at this peer. Once the end that the other peers know of
 * comes near, it tells them through the log, so a client may move to any of them.
 */
import {
  MAX_PROLONGED,
  MAX_PROLONGED_AT_ONCE,
  PROLONG_FEATURE_LEVEL,
  type Prolong,
  prolongedUntil,
} from '../../machines/state/auth/prolonged.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Service } from '../gateway/service.ts';

const MAX_REVIEW_MS = 1000;
const REVIEWS_PER_LIFE = 8;

interface Use {
  untilMs: number;
  /** What every peer knows, from the token itself or from the log. */
  sharedUntilMs: number;
  /** While there are any, it is in use. */
  streams: number;
}

export class Prolongations {
  readonly #store: StoreReader;
  readonly #service: Service;
  readonly #lifeMs: number;
  readonly #uses = new Map<string, Use>();
  #timer: NodeJS.Timeout | undefined;

  /** `service` must be trusted. A token lasts for `lifeMs` after its last use. */
  constructor(store: StoreReader, service: Service, lifeMs: number) {
    this.#store = store;
    this.#service = service;
    this.#lifeMs = lifeMs;
  }

  covers(digest: string, nowMs: number): boolean {
    const use = this.#uses.get(digest);
    if (use && (use.streams > 0 || use.untilMs > nowMs)) return true;
    return prolongedUntil(this.#store, digest) > nowMs;
  }

  /** `sharedUntilMs` is how long every peer would accept the token anyway. */
  use(digest: string, nowMs: number, sharedUntilMs: number): void {
    const use = this.#uses.get(digest) ?? this.#add(digest, sharedUntilMs);
    if (use) use.untilMs = nowMs + this.#lifeMs;
  }

  /** The token is in use until the function that this returns is called. */
  hold(digest: string): () => void {
    const use = this.#uses.get(digest) ?? this.#add(digest, 0);
    if (!use) return () => {};
    use.streams++;
    return () => {
      use.streams--;
      use.untilMs = Date.now() + this.#lifeMs;
    };
  }

  /** A token for which there is no room ends when it would have, and its client logs in again. */
  #add(digest: string, sharedUntilMs: number): Use | undefined {
    if (this.#uses.size >= MAX_PROLONGED) return undefined;
    const use = { untilMs: 0, sharedUntilMs, streams: 0 };
    this.#uses.set(digest, use);
    const everyMs = Math.min(MAX_REVIEW_MS, this.#lifeMs / REVIEWS_PER_LIFE);
    this.#timer ??= setInterval(() => this.#review(), everyMs).unref();
    return use;
  }

  /** A command that is lost is made again by the next review, which finds the store unchanged. */
  #review(): void {
    const nowMs = Date.now();
    const nearMs = nowMs + this.#lifeMs / 2;
    const mayShare = this.#store.featureLevel >= PROLONG_FEATURE_LEVEL;
    const due: [string, number][] = [];
    for (const [digest, use] of this.#uses) {
      if (use.streams > 0) use.untilMs = nowMs + this.#lifeMs;
      if (use.untilMs <= nowMs) {
        this.#uses.delete(digest);
      } else if (mayShare && use.sharedUntilMs < Math.min(use.untilMs, nearMs)) {
        use.sharedUntilMs = Math.max(use.sharedUntilMs, prolongedUntil(this.#store, digest));
        if (use.sharedUntilMs < Math.min(use.untilMs, nearMs)) due.push([digest, use.untilMs]);
      }
    }
    while (due.length > 0) {
      const body: Prolong = { op: 'prolong', nowMs, ends: due.splice(0, MAX_PROLONGED_AT_ONCE) };
      this.#service.submit({ kind: 'command', body, forward: true, done: () => {} });
    }
    if (this.#uses.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
