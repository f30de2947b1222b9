/** Advances the agreed time when it is asked to, so a cluster with no use for time writes nothing. */
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Tick } from '../../machines/state/time/machine.ts';
import { MAX_TICK_MS, readTime, TIME_FEATURE_LEVEL } from '../../machines/state/time/time.ts';
import type { Service } from '../gateway/service.ts';
import type { ServedClock } from './served-clock.ts';

export class Timekeeper {
  readonly #store: StoreReader;
  readonly #served: ServedClock;
  readonly #service: Service;
  /** The agreed served time, and this peer's own when it first saw that. */
  #seen = { agreedMs: -1, localMs: 0 };
  #isTicking = false;

  constructor(store: StoreReader, served: ServedClock, service: Service) {
    this.#store = store;
    this.#served = served;
    this.#service = service;
  }

  /**
   * Call it after each slot while the served time matters: a tick counts only from when its
   * predecessor was seen. Followers do too, so that a new leader goes on where the old one stopped.
   */
  observe(): void {
    const agreedMs = readTime(this.#store).servedMs;
    if (agreedMs !== this.#seen.agreedMs) this.#seen = { agreedMs, localMs: this.#served.now() };
  }

  /**
   * Proposes the reading as it is now, if `intervalMs` has been served since the last tick.
   * It does nothing on a follower or while a tick is in flight, and a tick may be lost: ask again.
   */
  tick(intervalMs: number): void {
    if (this.#isTicking || this.#store.featureLevel < TIME_FEATURE_LEVEL) return;
    this.observe();
    const elapsedMs = Math.floor(this.#served.now() - this.#seen.localMs);
    if (elapsedMs < intervalMs) return;
    const servedMs = this.#seen.agreedMs + Math.min(elapsedMs, MAX_TICK_MS);
    const body: Tick = { op: 'tick', servedMs };
    this.#isTicking = true;
    const done = (): void => {
      this.#isTicking = false;
    };
    this.#service.submit({ kind: 'command', body, forward: false, done });
  }
}
