/**
 * Watches, from the acceptor's thread, the log's syncs and the executor's thread. A peer whose work
 * is overdue warns, holds back in elections, and if it leads gives way to one that does better.
 */
import type { AcceptorContext } from '../../machines/paxos/acceptor/context.ts';
import { ownerOf } from '../../machines/paxos/ballot.ts';
import { seatOf } from '../../machines/paxos/membership.ts';
import type { Inbox, PeerProgress } from '../../machines/paxos/messages.ts';
import type { Host } from '../host/role.ts';
import { Comparison } from './comparison.ts';
import { OVERDUE, OVERDUE_MS, REPORT_INTERVAL_MS } from './limits.ts';

export class AcceptorMonitor {
  readonly #host: Host;
  readonly #acceptor: () => AcceptorContext;
  readonly #comparison: Comparison;
  #syncSinceMs: number | undefined;
  #syncsMs: number[] = [];
  #saveSinceMs: number | undefined;
  /** Absent until the executor has opened its store. */
  #heardAtMs: number | undefined;
  /** Counted in reports, not time, so that a stall of this thread is not blamed on the other. */
  #silence = 0;
  #overdue: string | undefined;
  #timer: unknown;

  constructor(host: Host, acceptor: () => AcceptorContext) {
    this.#host = host;
    this.#acceptor = acceptor;
    this.#comparison = new Comparison(host);
  }

  beginSync(): void {
    this.#syncSinceMs = this.#host.clock.now();
  }

  endSync(): void {
    const nowMs = this.#host.clock.now();
    this.#syncsMs.push(nowMs - (this.#syncSinceMs ?? nowMs));
    this.#syncSinceMs = undefined;
  }

  receive(message: Inbox['monitor']): void {
    if (message.type === 'progress') {
      this.#onHeartbeat(message.peers);
      return;
    }
    if (this.#heardAtMs === undefined) this.#report();
    this.#heardAtMs = this.#host.clock.now();
    this.#silence = 0;
    const { savingMs } = message;
    this.#saveSinceMs = savingMs === undefined ? undefined : this.#heardAtMs - savingMs;
  }

  close(): void {
    this.#host.clock.clearTimeout(this.#timer);
  }

  get #silentSinceMs(): number | undefined {
    return this.#silence > 1 ? (this.#heardAtMs ?? 0) + REPORT_INTERVAL_MS : undefined;
  }

  #report(): void {
    const { identity, clock, router } = this.#host;
    this.#timer = clock.setTimeout(() => router.turn(() => this.#report()), REPORT_INTERVAL_MS);
    this.#silence++;
    this.#check();
    const isOverdue = this.#overdue === OVERDUE.sync;
    // An executor that is stuck would leave them to pile up.
    const syncsMs = this.#silence * REPORT_INTERVAL_MS > OVERDUE_MS ? [] : this.#syncsMs;
    router.send(identity.id, 'gateway', { type: 'syncReport', syncsMs, isOverdue });
    this.#syncsMs = [];
  }

  #check(): void {
    const { identity, clock, router, logger } = this.#host;
    const isOverdue = (sinceMs = Infinity): boolean => clock.now() - sinceMs >= OVERDUE_MS;
    let overdue: string | undefined;
    if (isOverdue(this.#syncSinceMs)) overdue = OVERDUE.sync;
    else if (isOverdue(this.#silentSinceMs)) overdue = OVERDUE.executor;
    else if (isOverdue(this.#saveSinceMs)) overdue = OVERDUE.save;
    if (overdue === this.#overdue) return;
    this.#overdue = overdue;
    if (overdue) logger.warn({}, overdue);
    else logger.info({}, 'the disk and the executor are keeping up again');
    router.send(identity.id, 'acceptor', { type: 'stalled', isStalled: overdue !== undefined });
  }

  #onHeartbeat(peers: readonly PeerProgress[]): void {
    const { identity, router, logger } = this.#host;
    const acceptor = this.#acceptor();
    const ballot = acceptor.promised;
    if (ownerOf(ballot) !== identity.id) return;
    const stalls = { sync: this.#syncSinceMs, save: this.#saveSinceMs ?? this.#silentSinceMs };
    const successor = this.#comparison.successor(acceptor, peers, stalls);
    if (successor === undefined) return;
    this.#check();
    logger.warn({ to: seatOf(successor) }, 'giving up leadership to a peer that is not stalled');
    router.send(successor, 'prepareLoop', { type: 'takeOver', from: identity.id, ballot });
    // If the successor does not stand, the others elect one as they would after a crash.
    router.send(identity.id, 'prepareLoop', { type: 'resign', ballot });
  }
}
