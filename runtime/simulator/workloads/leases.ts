/** Leases that are renewed a few times and then left, judged in true time. */
import {
  LEASE_SWEEP_MS,
  MAX_CLOCK_DRIFT,
  MAX_TTLS,
  TICK_INTERVAL_MS,
} from '../../../actors/leases/expiry.ts';
import type { Envelope } from '../../../machines/paxos/messages.ts';
import type { Lease, RenewResult } from '../../../machines/state/kv/commands.ts';
import { readHead } from '../../../machines/state/kv/head.ts';
import { findLease } from '../../../machines/state/kv/lease-table.ts';
import { TIME_FEATURE_LEVEL } from '../../../machines/state/time/time.ts';
import { type Counts, noCounts } from '../checkers/coverage.ts';
import type { Cluster, Observer } from '../cluster.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import type { Workload } from './workload.ts';

const TTL_MS = 2000;
/** For the expiry to be chosen, and for a sweep that was timed on a slow clock. */
const SLACK_MS = 1000;
/** A leader counts as serving from one read to the next, if it answers each within this time. */
const PROBE_MS = 200;

interface Holding {
  readonly lease: Lease;
  /** When the latest grant or renewal that succeeded was asked for. */
  askedMs: number;
  /** The latest renewal that any peer has applied, and the time served since then. */
  renewal: number;
  servedMs: number;
  /** When any peer first applied its expiry, and the fastest that any clock had run by then. */
  expiry?: { readonly atMs: number; readonly clockRate: number };
}

export class LeaseWorkload implements Pick<Workload, 'burst' | 'judge'>, Observer<SimulatedPeer> {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #holdings: Holding[] = [];
  #clockRate = 1;
  #unanswered = 0;
  #isJudging = false;

  constructor(cluster: Cluster, counts = noCounts()) {
    this.#counts = counts;
    this.#cluster = cluster;
    cluster.observe(this);
    this.#probe();
  }

  burst(): void {
    this.#ask({ op: 'grant', ttlSeconds: TTL_MS / 1000 }, (lease, askedMs) => {
      const holding = { lease, askedMs, renewal: lease.renewal, servedMs: 0 };
      this.#holdings.push(holding);
      this.#renewLater(holding);
    });
  }

  stepped(peer: SimulatedPeer | undefined): void {
    this.#clockRate = Math.max(this.#clockRate, peer?.clockRate ?? 1);
  }

  received({ running, clockRate }: SimulatedPeer, { message }: Envelope): void {
    if (message.type !== 'apply' || !running) return;
    const { renewals } = readHead(running.store);
    for (const holding of this.#holdings) {
      const { id, renewal } = holding.lease;
      if (holding.expiry || renewals < renewal) continue;
      const live = findLease(running.store, id);
      if (live && live.renewal > holding.renewal) {
        holding.renewal = live.renewal;
        holding.servedMs = 0;
      }
      if (live) continue;
      this.#counts['expired leases']++;
      const fastest = Math.max(this.#clockRate, clockRate);
      holding.expiry = { atMs: this.#cluster.nowMs, clockRate: fastest };
    }
  }

  async judge(): Promise<void> {
    const cluster = this.#cluster;
    this.#isJudging = true;
    await cluster.runUntil('every renewal has its reply', () => this.#unanswered === 0);
    const boundMs = TTL_MS * (1 + MAX_CLOCK_DRIFT) + LEASE_SWEEP_MS + SLACK_MS;
    const haveExpired = (): boolean => this.#holdings.every(({ expiry }) => expiry);
    await cluster.runUntil('every lease has expired', haveExpired, boundMs);
    for (const { lease, askedMs, expiry } of this.#holdings) {
      if (!expiry || expiry.atMs - askedMs >= TTL_MS / expiry.clockRate) continue;
      const detail = `lease ${lease.id} lasted ${expiry.atMs - askedMs} ms of ${TTL_MS}`;
      cluster.violate('no lease expires early', detail);
    }
  }

  /** Measures time with a leader as a client would, and holds each lease to its upper bound. */
  #probe(): void {
    const cluster = this.#cluster;
    const { leader } = cluster;
    const held = this.#holdings.filter(({ expiry }) => !expiry);
    const read = { kind: 'query', body: { op: 'status' }, forward: false } as const;
    const reply = leader && held.length > 0 ? cluster.submit(leader.id, read) : undefined;
    cluster.after(PROBE_MS, () => {
      if (this.#isJudging) return;
      const isServed = reply?.outcome?.ok && cluster.leader === leader;
      for (const holding of held) {
        if (isServed) holding.servedMs += PROBE_MS * Math.min(1, leader?.clockRate ?? 1);
        this.#checkNotLate(holding);
      }
      this.#probe();
    });
  }

  #checkNotLate({ lease, servedMs, expiry }: Holding): void {
    if (expiry || servedMs <= MAX_TTLS * TTL_MS + SLACK_MS) return;
    const detail = `lease ${lease.id} has lasted ${servedMs} ms with a leader, of ${TTL_MS}`;
    this.#cluster.violate('no lease outlasts twice its TTL', detail);
  }

  /** A restart forgets the time since the last tick, or with no ticks all of it. */
  started(): void {
    const hasTicks = this.#cluster.peers.every(
      ({ running }) => !running || running.store.featureLevel >= TIME_FEATURE_LEVEL,
    );
    for (const holding of this.#holdings) {
      holding.servedMs = hasTicks ? Math.max(0, holding.servedMs - TICK_INTERVAL_MS) : 0;
    }
  }

  /** Often at about the last moment, so that renewals race with expiry. */
  #renewLater(holding: Holding): void {
    const { dice } = this.#cluster;
    if (dice.chance(0.3)) return;
    this.#cluster.after(TTL_MS * dice.pick([dice.random(), dice.between(0.98, 1.06)]), () =>
      this.#ask({ op: 'renew', id: holding.lease.id }, (_, askedMs) => {
        holding.askedMs = askedMs;
        this.#renewLater(holding);
      }),
    );
  }

  #ask(body: unknown, onLease: (lease: Lease, askedMs: number) => void): void {
    const cluster = this.#cluster;
    const askedMs = cluster.nowMs;
    if (this.#isJudging) return;
    this.#unanswered++;
    cluster.submit<RenewResult>(cluster.dice.pick(cluster.peers).id, {
      kind: 'command',
      body,
      done: (outcome) => {
        this.#unanswered--;
        if (outcome.ok && outcome.result.lease) onLease(outcome.result.lease, askedMs);
      },
    });
  }
}
