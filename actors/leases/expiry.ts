/**
 * Gives leases their time. Every peer times each lease from when it applied the latest renewal,
 * which is after the holder asked for it, so no peer's timer runs out early. Only the leader acts.
 *
 * Only served time counts. A lease ends after its TTL with no outage, so that after one its holder
 * has a whole TTL to come back, or else after twice its TTL in all.
 */
import type { ExpireRequest, Lease, LeaseId } from '../../machines/state/kv/commands.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import { findLease, leasesAfter, renewedAtMs } from '../../machines/state/kv/lease-table.ts';
import { countIn, EVERYTHING, LEASES } from '../../machines/state/kv/tables.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { MAX_TICK_MS, readTime } from '../../machines/state/time/time.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';
import { MAX_GAP_MS, type ServedClock } from '../time/served-clock.ts';
import type { Timekeeper } from '../time/timekeeper.ts';

export const LEASE_SWEEP_MS = MAX_GAP_MS / 2;
/** How many TTLs a lease may last across outages. The second also covers MAX_TICK_MS. */
export const MAX_TTLS = 2;
/** The most served time that a restart of every peer forgets. */
export const TICK_INTERVAL_MS = 500;
/** A lease lasts this fraction longer than its TTL, in case the leader's clock runs fast. */
export const MAX_CLOCK_DRIFT = 0.001;
/** Leaves the gateway room for clients when very many leases run out together. */
const MAX_EXPIRING = 1024;
/** Timers of revoked leases are cleared once they outnumber the live ones by this many. */
const MAX_SPARE_TIMERS = 1024;

export interface Leases {
  /** The time that a lease has left at least. Pass it what a `lease` query answered. */
  remainingMs(lease: Lease): number;
}

interface Timer extends Lease {
  /** The agreed served time at the renewal. It outlasts restarts and snapshots. */
  readonly agreedAtMs: number;
  /** This peer's served time at the renewal or the latest outage, and what counted before that. */
  startedAtMs: number;
  earlierMs: number;
  isExpiring: boolean;
}

export interface LeaseExpiryOptions {
  readonly store: StoreReader;
  readonly clock: Clock;
  readonly served: ServedClock;
  readonly timekeeper: Timekeeper;
  readonly service: Service;
}

export class LeaseExpiry implements Leases {
  readonly #store: StoreReader;
  readonly #clock: Clock;
  readonly #served: ServedClock;
  readonly #timekeeper: Timekeeper;
  readonly #service: Service;
  readonly #timers = new Map<LeaseId, Timer>();
  /** Timers with one TTL run out in the order they were set, so a set for each TTL is a queue. */
  readonly #queues = new Map<number, Set<Timer>>();
  #lastRenewal = 0;
  #resumedMs = 0;
  #isLeader = false;
  #isClosed = false;
  #expiring = 0;
  #sweepTimer: unknown;

  constructor({ store, clock, served, timekeeper, service }: LeaseExpiryOptions) {
    this.#store = store;
    this.#clock = clock;
    this.#served = served;
    this.#timekeeper = timekeeper;
    this.#service = service;
  }

  /** It leaves out the time that an outage may add, so an election does not make it rise. */
  remainingMs({ id, renewal, ttlSeconds }: Lease): number {
    const timer = this.#timers.get(id);
    if (timer?.renewal !== renewal) return ttlSeconds * 1000;
    const currentMs = this.#now() - timer.startedAtMs;
    const agreedMs = readTime(this.#store).servedMs - timer.agreedAtMs - MAX_TICK_MS;
    return Math.max(0, ttlSeconds * 1000 - Math.max(timer.earlierMs + currentMs, agreedMs));
  }

  setLeadership(isLeader: boolean): void {
    this.#isLeader = isLeader;
  }

  /** Called when the store has changed. */
  advance(): void {
    this.#noteRenewals();
    if (this.#timers.size > 0) this.#timekeeper.observe();
  }

  #noteRenewals(): void {
    const { renewals } = readHead(this.#store);
    if (renewals === this.#lastRenewal) return;
    const startedAtMs = this.#now();
    for (const { id, ttlSeconds, renewal } of leasesAfter(this.#store, this.#lastRenewal)) {
      const agreedAtMs = renewedAtMs(this.#store, id);
      this.#set({
        id,
        ttlSeconds,
        renewal,
        agreedAtMs,
        startedAtMs,
        earlierMs: 0,
        isExpiring: false,
      });
    }
    this.#lastRenewal = renewals;
    if (this.#timers.size > 2 * countIn(this.#store, LEASES, EVERYTHING) + MAX_SPARE_TIMERS) {
      for (const timer of this.#timers.values()) if (!this.#isLive(timer)) this.#clear(timer);
    }
    this.#scheduleSweep();
  }

  close(): void {
    this.#isClosed = true;
    this.#clock.clearTimeout(this.#sweepTimer);
  }

  #set(timer: Timer): void {
    const { id, ttlSeconds } = timer;
    const old = this.#timers.get(id);
    if (old) this.#clear(old);
    this.#timers.set(id, timer);
    this.#queues.set(ttlSeconds, (this.#queues.get(ttlSeconds) ?? new Set<Timer>()).add(timer));
  }

  #clear(timer: Timer): void {
    const queue = this.#queues.get(timer.ttlSeconds);
    if (!queue?.delete(timer)) return;
    if (queue.size === 0) this.#queues.delete(timer.ttlSeconds);
    this.#timers.delete(timer.id);
  }

  #isLive({ id, renewal }: Timer): boolean {
    return findLease(this.#store, id)?.renewal === renewal;
  }

  /** The served time. If there has been an outage, every timer starts again first. */
  #now(): number {
    const nowMs = this.#served.now();
    const { resumedMs } = this.#served;
    if (resumedMs === this.#resumedMs) return nowMs;
    this.#resumedMs = resumedMs;
    for (const timer of this.#timers.values()) {
      // A leader that let more than the TTL pass was stalled, which its followers could not see.
      timer.earlierMs += Math.min(resumedMs - timer.startedAtMs, timer.ttlSeconds * 1000);
      timer.startedAtMs = resumedMs;
    }
    return nowMs;
  }

  #scheduleSweep(): void {
    if (this.#isClosed || this.#timers.size === 0) return;
    this.#sweepTimer ??= this.#clock.setTimeout(() => {
      this.#sweepTimer = undefined;
      this.#sweep();
      this.#scheduleSweep();
    }, LEASE_SWEEP_MS);
  }

  /** Followers sweep too, since the served clock runs only while it is read. */
  #sweep(): void {
    const nowMs = this.#now();
    if (countIn(this.#store, LEASES, EVERYTHING) === 0) {
      this.#timers.clear();
      this.#queues.clear();
    } else if (this.#isLeader) {
      this.#timekeeper.tick(TICK_INTERVAL_MS);
      this.#expireDue(nowMs, readTime(this.#store).servedMs);
    }
  }

  #expireDue(nowMs: number, agreedMs: number): void {
    for (const [ttlSeconds, queue] of this.#queues) {
      const ttlMs = ttlSeconds * 1000 * (1 + MAX_CLOCK_DRIFT);
      for (const timer of queue) {
        if (this.#expiring >= MAX_EXPIRING) return;
        const currentMs = nowMs - timer.startedAtMs;
        const totalMs = Math.max(timer.earlierMs + currentMs, agreedMs - timer.agreedAtMs);
        if (currentMs < ttlMs && totalMs < MAX_TTLS * ttlMs) break;
        if (!this.#isLive(timer)) this.#clear(timer);
        else if (!timer.isExpiring) this.#expire(timer);
      }
    }
  }

  /** Never forwarded: the decision stands only if the ballot that it was made under does. */
  #expire(timer: Timer): void {
    const body: ExpireRequest = { op: 'expire', id: timer.id, renewal: timer.renewal };
    timer.isExpiring = true;
    this.#expiring++;
    const done = (): void => {
      timer.isExpiring = false;
      this.#expiring--;
    };
    this.#service.submit({ kind: 'command', body, forward: false, done });
  }
}
