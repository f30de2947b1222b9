/**
 * Clients that have just been answered often ask again at once. If the next batch left without
 * them, they would split into groups that take turns, each paying for a slot and waiting for the
 * others'. So it waits a moment for most of them. One or two clients never wait.
 */
import type { Clock } from '../host/ports.ts';

export const LINGER_MS = 1;
/** The rest may have gone for good. */
const EXPECTED_SHARE = 7 / 8;
/** With this many requests a slot is cheap enough, and it pays more to overlap two batches. */
const ENOUGH_REQUESTS = 64;

export class Linger {
  readonly #clock: Clock;
  readonly #onTimeout: () => void;
  #expected = 0;
  #timer: unknown;

  constructor(clock: Clock, onTimeout: () => void) {
    this.#clock = clock;
    this.#onTimeout = onTimeout;
  }

  /** `requests` counts those that are about to be answered, and those that wait. */
  begin(requests: number): void {
    this.end();
    const expected = Math.min(Math.floor(requests * EXPECTED_SHARE), ENOUGH_REQUESTS);
    if (expected < 2) return;
    this.#expected = expected;
    // The time runs from when the replies have gone out.
    this.#clock.defer(() => {
      if (this.#expected > 0) this.#timer ??= this.#clock.setTimeout(this.#expire, LINGER_MS);
    });
  }

  awaitsMoreThan(requests: number): boolean {
    return requests < this.#expected;
  }

  end(): void {
    this.#expected = 0;
    if (this.#timer !== undefined) this.#clock.clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  readonly #expire = (): void => {
    this.end();
    this.#onTimeout();
  };
}
