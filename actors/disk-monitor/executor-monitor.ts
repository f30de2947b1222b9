/**
 * Watches, from the executor's thread, the store's saves and the acceptor's thread. Each of the two
 * threads watches the other, since a hung disk can block either in a synchronous call.
 */
import { NO_BALLOT } from '../../machines/paxos/ballot.ts';
import type { Inbox, Leadership } from '../../machines/paxos/messages.ts';
import type { Host } from '../host/role.ts';
import { OVERDUE, OVERDUE_MS, REPORT_INTERVAL_MS } from './limits.ts';

/** By now the others have elected a leader without this peer. */
const MAX_SILENCE = 5;
const LEADERLESS: Leadership = {
  type: 'leadership',
  role: 'follower',
  leader: NO_BALLOT,
  reachable: false,
};

export class ExecutorMonitor {
  /** Told how long each sync and save took. */
  onDuration: ((work: 'sync' | 'save', durationMs: number) => void) | undefined;
  readonly #host: Host;
  #saveSinceMs: number | undefined;
  #stepSinceMs: number | undefined;
  #isSyncOverdue = false;
  /** Counted in reports, not time, so that a stall of this thread is not blamed on the other. */
  #silence = 0;
  /** What the prepare loop last said. */
  #leadership = LEADERLESS;
  #timer: unknown;

  constructor(host: Host) {
    this.#host = host;
  }

  /** What is overdue, if anything, for a person. */
  get stall(): string | undefined {
    if (this.#silence >= MAX_SILENCE) return OVERDUE.acceptor;
    if (this.#isSyncOverdue) return OVERDUE.sync;
    return (this.#savingMs ?? 0) >= OVERDUE_MS ? OVERDUE.save : undefined;
  }

  beginSave(): void {
    this.#saveSinceMs = this.#stepSinceMs = this.#host.clock.now();
  }

  /** The save of a very large command may take long, and is overdue only if it stands still. */
  stepSave(): void {
    this.#stepSinceMs = this.#host.clock.now();
  }

  endSave(): void {
    const now = this.#host.clock.now();
    this.onDuration?.('save', now - (this.#saveSinceMs ?? now));
    this.#saveSinceMs = this.#stepSinceMs = undefined;
  }

  receive(message: Inbox['gateway']): void {
    if (message.type === 'restored' && this.#timer === undefined) this.#report();
    else if (message.type === 'leadership' && message !== LEADERLESS) this.#leadership = message;
    if (message.type !== 'syncReport') return;
    const { identity, router, logger } = this.#host;
    if (this.#silence >= MAX_SILENCE) {
      logger.info({}, "the acceptor's thread is answering again");
      // Deferred, so that it cannot overtake newer word that is already queued.
      this.#host.clock.defer(() => router.send(identity.id, 'gateway', this.#leadership));
    }
    this.#silence = 0;
    this.#isSyncOverdue = message.isOverdue;
    for (const durationMs of message.syncsMs) this.onDuration?.('sync', durationMs);
  }

  close(): void {
    this.#host.clock.clearTimeout(this.#timer);
  }

  get #savingMs(): number | undefined {
    return this.#stepSinceMs === undefined ? undefined : this.#host.clock.now() - this.#stepSinceMs;
  }

  #report(): void {
    const { identity, clock, router, logger } = this.#host;
    this.#timer = clock.setTimeout(() => this.#report(), REPORT_INTERVAL_MS);
    router.send(identity.id, 'monitor', { type: 'saveReport', savingMs: this.#savingMs });
    if (++this.#silence !== MAX_SILENCE) return;
    logger.warn({}, OVERDUE.acceptor);
    // Otherwise clients would stay with what still looks like a leader.
    router.send(identity.id, 'gateway', LEADERLESS);
  }
}
