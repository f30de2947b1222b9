/**
 * Gives leases their time. Every peer times each lease from when it applied the latest renewal,
 * which is after the holder asked for it, so no peer's timer runs out early. Only the leader acts.
 */
import { type Ballot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import type { ExpireRequest, Lease, LeaseId } from '../../machines/state/kv/commands.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import { findLease, leasesAfter } from '../../machines/state/kv/lease-table.ts';
import { countIn, EVERYTHING, LEASES } from '../../machines/state/kv/tables.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';

export const LEASE_SWEEP_MS = 100;
/** A lease lasts this fraction longer than its TTL, in case the leader's clock runs fast. */
export const MAX_CLOCK_DRIFT = 0.001;
/** Leaves the gateway room for clients when very many leases run out together. */
const MAX_EXPIRING = 1024;
/** Timers of revoked leases are cleared once they outnumber the live ones by this many. */
const MAX_SPARE_TIMERS = 1024;

export interface Leases {
  /** How long a lease has left, by this peer's clock. Pass it what a `lease` query answered. */
  remainingMs(lease: Lease): number;
}

interface Timer extends Lease {
  readonly appliedAtMs: number;
  isExpiring: boolean;
}

export class LeaseExpiry implements Leases {
  readonly #store: StoreReader;
  readonly #clock: Clock;
  readonly #service: Service;
  readonly #timers = new Map<LeaseId, Timer>();
  /** Timers with one TTL run out in the order they were set, so a set for each TTL is a queue. */
  readonly #queues = new Map<number, Set<Timer>>();
  #lastRenewal = 0;
  #leader: Ballot = NO_BALLOT;
  #electedAtMs = -Infinity;
  #isLeader = false;
  #expiring = 0;
  #sweepTimer: unknown;

  constructor(store: StoreReader, clock: Clock, service: Service) {
    this.#store = store;
    this.#clock = clock;
    this.#service = service;
  }

  remainingMs({ id, renewal, ttlSeconds }: Lease): number {
    const timer = this.#timers.get(id);
    const elapsedMs = timer?.renewal === renewal ? this.#elapsedMs(timer) : 0;
    return Math.max(0, ttlSeconds * 1000 - elapsedMs);
  }

  /** An election restarts every timer, since holders could not renew while there was no leader. */
  setLeadership(leader: Ballot, isLeader: boolean): void {
    if (leader !== NO_BALLOT && leader !== this.#leader) {
      this.#leader = leader;
      this.#electedAtMs = this.#clock.now();
    }
    this.#isLeader = isLeader;
    this.advance();
    this.#scheduleSweep();
  }

  /** Called when the store has changed. */
  advance(): void {
    const { renewals } = readHead(this.#store);
    if (renewals === this.#lastRenewal) return;
    const appliedAtMs = this.#clock.now();
    for (const lease of leasesAfter(this.#store, this.#lastRenewal)) {
      this.#set({ ...lease, appliedAtMs, isExpiring: false });
    }
    this.#lastRenewal = renewals;
    if (this.#timers.size > 2 * countIn(this.#store, LEASES, EVERYTHING) + MAX_SPARE_TIMERS) {
      for (const timer of this.#timers.values()) if (!this.#isLive(timer)) this.#clear(timer);
    }
    this.#scheduleSweep();
  }

  close(): void {
    this.#isLeader = false;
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

  #elapsedMs({ appliedAtMs }: Timer): number {
    return this.#clock.now() - Math.max(appliedAtMs, this.#electedAtMs);
  }

  #scheduleSweep(): void {
    if (!this.#isLeader || this.#timers.size === 0) return;
    this.#sweepTimer ??= this.#clock.setTimeout(() => {
      this.#sweepTimer = undefined;
      this.#sweep();
      this.#scheduleSweep();
    }, LEASE_SWEEP_MS);
  }

  #sweep(): void {
    if (!this.#isLeader) return;
    for (const [ttlSeconds, queue] of this.#queues) {
      for (const timer of queue) {
        if (this.#expiring >= MAX_EXPIRING) return;
        if (this.#elapsedMs(timer) < ttlSeconds * 1000 * (1 + MAX_CLOCK_DRIFT)) break;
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
