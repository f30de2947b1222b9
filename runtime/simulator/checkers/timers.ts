/** Holds a machine's timers and its date to true time, as far as the run's clocks let the peers know it. */
import type { Envelope } from '../../../machines/paxos/messages.ts';
import { readStampedTime } from '../../../machines/state/time/stamp.ts';
import type { Cluster, Observer } from '../cluster.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import { EPOCH_MS } from '../world/world.ts';
import type { Call } from './calls.ts';
import type { Counts } from './coverage.ts';

/** Beside the round trips: how closely the peers keep the time and the date, amid faults. */
const TIME_ERROR_MS = 50;
const DATE_ERROR_MS = 1000;

interface Timer {
  /** In true time, no later than it was set. */
  readonly sinceMs: number;
  readonly delayMs: number;
}

export class TimerCheck implements Observer<SimulatedPeer> {
  readonly pending = new Map<string, Timer>();
  /** A monotonic clock has run at the wrong rate, and the peers have no way to tell. */
  hasDrifted = false;
  /** When the latest leader's time entered the log. */
  eraSinceMs = 0;
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  /** The processes that have told another the steady time. */
  readonly #knowing = new WeakSet<object>();
  #era = 0;
  #wereWallsWrong = false;
  /** A leader may have had only wall clocks to go by. */
  #hasLostTrack = false;

  constructor(cluster: Cluster, counts: Counts) {
    this.#cluster = cluster;
    this.#counts = counts;
    cluster.observe(this);
  }

  stepped(peer: SimulatedPeer | undefined): void {
    if (!peer) return;
    this.hasDrifted ||= Math.abs(peer.clockMs - this.#cluster.nowMs) > 0.01;
    this.#wereWallsWrong ||= peer.wallOffsetMs !== 0;
  }

  sent({ process }: SimulatedPeer, { message }: Envelope): void {
    if (process && message.type === 'tellTime' && message.era > 0) this.#knowing.add(process);
  }

  received({ process }: SimulatedPeer, { message }: Envelope): void {
    if (message.type !== 'elected' || !process || this.#era === 0) return;
    this.#hasLostTrack ||= !this.#knowing.has(process);
  }

  /** On the first peer to make the call. */
  called({ given, acts, nowMs }: Call, peer: SimulatedPeer): void {
    const cluster = this.#cluster;
    const era = (peer.running && readStampedTime(peer.running.store)?.era) ?? 0;
    if (era > this.#era) [this.#era, this.eraSinceMs] = [era, cluster.nowMs];
    const aheadMs = nowMs - EPOCH_MS - cluster.nowMs;
    if (!this.hasDrifted && !this.#wereWallsWrong && aheadMs > DATE_ERROR_MS + this.#roundTripsMs) {
      cluster.violate('the date follows the clocks', `it is ${Math.round(aheadMs)} ms ahead`);
    }
    let sinceMs = given.kind === 'command' ? given.sentMs : 0;
    if (given.kind === 'timer') sinceMs = this.#fired(given.id);
    for (const act of acts) {
      if (act[0] === 'setTimer') this.pending.set(act[1], { sinceMs, delayMs: act[2] });
      else if (act[0] === 'cancelTimer') this.pending.delete(act[1]);
    }
  }

  get #roundTripsMs(): number {
    const { roundTripMs, latencyMs } = this.#cluster.options;
    return 2 * (roundTripMs + 2 * latencyMs);
  }

  /** Gives a true time at which it had yet to fire. */
  #fired(id: string): number {
    const cluster = this.#cluster;
    const timer = this.pending.get(id);
    if (!timer) {
      cluster.violate('a timer fires once', `${id} had fired or been cancelled, and has fired`);
      return 0;
    }
    this.pending.delete(id);
    const { sinceMs, delayMs } = timer;
    const hasChangedHands = this.eraSinceMs >= sinceMs && this.#era > 1;
    this.#counts.timers++;
    if (hasChangedHands) this.#counts['timers across leaders']++;
    const mayBeGuessed = hasChangedHands && this.#hasLostTrack;
    if (this.hasDrifted || (mayBeGuessed && this.#wereWallsWrong)) return sinceMs;
    if (this.#wereWallsWrong) this.#counts['timers amid wrong clocks']++;
    const earlyMs = sinceMs + delayMs - cluster.nowMs;
    if (earlyMs > (mayBeGuessed ? TIME_ERROR_MS + this.#roundTripsMs : 0)) {
      const detail = `${id} fired ${earlyMs.toFixed(1)} ms before its ${delayMs} ms were over`;
      cluster.violate('no timer fires early', detail);
    }
    return hasChangedHands ? sinceMs : sinceMs + delayMs;
  }
}
