/** On the leader, sleeps until the earliest timer is due, and proposes that it fire. */
import { firstTimer } from '../../machines/state/user/timers.ts';
import type { AgreedClock } from '../time/agreed-clock.ts';
import { type Leadership, PROPOSE_AGAIN_MS } from './leadership.ts';

/** The steady time may jump ahead, as when the host wakes from sleep. */
const MAX_SLEEP_MS = 1000;

export class TimerFiring {
  readonly #leadership: Leadership;
  readonly #agreed: AgreedClock;
  #state: 'idle' | 'firing' | 'closed' = 'idle';
  #timer: unknown;
  #awaitedMs: number | undefined;

  constructor(leadership: Leadership, agreed: AgreedClock) {
    this.#leadership = leadership;
    this.#agreed = agreed;
  }

  /** Called when the store or the clock may have changed. */
  advance(): void {
    const stamp = this.#state === 'idle' && this.#agreed.stamp();
    if (!stamp) return;
    const dueMs = firstTimer(this.#leadership.store)?.dueMs ?? Infinity;
    // With no timer due, the command only carries its stamp into the log.
    if (dueMs <= stamp.earliestMs || this.#agreed.hasNews) this.#fire();
    else if (dueMs !== this.#awaitedMs && dueMs < Infinity) {
      this.#sleep(Math.min(dueMs - stamp.earliestMs, MAX_SLEEP_MS));
      this.#awaitedMs = dueMs;
    }
  }

  close(): void {
    this.#state = 'closed';
    this.#leadership.clock.clearTimeout(this.#timer);
  }

  #fire(): void {
    this.#state = 'firing';
    this.#leadership.clock.clearTimeout(this.#timer);
    this.#awaitedMs = undefined;
    this.#leadership.propose({ op: 'fireTimers' }, (isApplied) => {
      if (this.#state === 'closed') return;
      if (isApplied) this.#state = 'idle';
      else this.#sleep(PROPOSE_AGAIN_MS);
    });
  }

  #sleep(delayMs: number): void {
    const { clock } = this.#leadership;
    clock.clearTimeout(this.#timer);
    this.#timer = clock.setTimeout(() => {
      this.#state = 'idle';
      this.#awaitedMs = undefined;
      this.advance();
    }, delayMs);
  }
}
