/**
 * A monotonic clock that runs only while this peer could get a request decided: it has a leader,
 * its thread is running, and neither the log nor the store is holding requests up.
 */
import { type Ballot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import type { Inbox } from '../../machines/paxos/messages.ts';
import type { Clock } from '../host/ports.ts';

/** Read it more often than this. The rest of a longer gap is taken for a stall of the thread. */
export const MAX_GAP_MS = 200;
/** After a stall this long, clients need time to come back, as they do after an election. */
const OUTAGE_MS = 1000;
/** How much counts of a wait for slots to be executed, or for the store to catch up. */
const MAX_WAIT_MS = 500;

export class ServedClock {
  readonly #clock: Pick<Clock, 'now'>;
  #readAtMs: number;
  #servedMs = 0;
  #resumedMs = 0;
  #leader: Ballot = NO_BALLOT;
  #lastExecuted = 0;
  /** The end of the log at some heartbeat, until it has been executed. */
  #awaited: { readonly index: number; readonly sinceMs: number } | undefined;
  #congestedSinceMs = Infinity;

  constructor(clock: Pick<Clock, 'now'>) {
    this.#clock = clock;
    this.#readAtMs = clock.now();
  }

  now(): number {
    const fromMs = this.#readAtMs;
    const nowMs = this.#clock.now();
    this.#readAtMs = nowMs;
    if (this.#leader === NO_BALLOT) return this.#servedMs;
    const waitingSinceMs = Math.min(this.#awaited?.sinceMs ?? Infinity, this.#congestedSinceMs);
    const untilMs = Math.min(nowMs, fromMs + MAX_GAP_MS, waitingSinceMs + MAX_WAIT_MS);
    this.#servedMs += Math.max(0, untilMs - fromMs);
    if (nowMs - fromMs > OUTAGE_MS) this.#resumedMs = this.#servedMs;
    return this.#servedMs;
  }

  /** Its reading at the end of the latest outage, as of the latest call to `now`. */
  get resumedMs(): number {
    return this.#resumedMs;
  }

  /** It is read before each change, so that the time until then counts by the old conditions. */
  receive(message: Inbox['gateway']): void {
    switch (message.type) {
      case 'apply':
        this.#onExecuted(message.index);
        break;
      case 'restored':
        this.#onExecuted(message.checkpoint.lastExecuted);
        break;
      case 'position':
        if (this.#awaited || message.lastIndex <= this.#lastExecuted) break;
        this.now();
        this.#awaited = { index: message.lastIndex, sinceMs: this.#readAtMs };
        break;
      case 'congestion':
        this.now();
        this.#congestedSinceMs = message.congested ? this.#readAtMs : Infinity;
        break;
      case 'leadership':
        this.#onLeader(message.reachable ? message.leader : NO_BALLOT);
        break;
    }
  }

  #onExecuted(index: number): void {
    this.#lastExecuted = index;
    if (!this.#awaited || index < this.#awaited.index) return;
    this.now();
    this.#awaited = undefined;
  }

  #onLeader(leader: Ballot): void {
    if (leader === this.#leader) return;
    this.#resumedMs = this.now();
    this.#leader = leader;
    this.#awaited = undefined;
  }
}
