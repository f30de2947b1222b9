/** Snapshots and defragmentation for operators. Both act on what is saved, so each saves first. */
import { NO_BALLOT, ownerOf } from '../../machines/paxos/ballot.ts';
import type { Inbox } from '../../machines/paxos/messages.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Host } from '../host/role.ts';
import { waitFor } from '../host/wait-for.ts';
import type { AdminFailure, AdminOutcome, SnapshotStream } from '../membership/admin.ts';
import type { StateStore } from '../storage/state/state-store.ts';

/** Each keeps the engine from freeing space for as long as it is open. */
export const MAX_OPEN_BACKUPS = 4;
const CONFIRM_TIMEOUT_MS = 3000;
const SAVE_TIMEOUT_MS = 10_000;

const TOO_MANY: AdminFailure = {
  ok: false,
  code: 'overloaded',
  message: `this peer is sending ${MAX_OPEN_BACKUPS} snapshots already; retry, or use another`,
};

const UNCONFIRMED: AdminFailure = {
  ok: false,
  code: 'no-leader',
  message:
    'no quorum confirms that this peer is up to date; if the quorum is lost, take what this ' +
    'peer has with "quorate snapshot save --local"',
};

const UNSAVED: AdminFailure = {
  ok: false,
  code: 'overloaded',
  message: `this peer could not save its state within ${SAVE_TIMEOUT_MS} ms; check its disk`,
};

export class Backups {
  readonly #host: Host;
  readonly #view: PeerView;
  readonly #store: StateStore;
  readonly #newId: () => number;
  readonly #unconfirmed = new Set<number>();
  #lastSaved = 0;
  #open = 0;

  constructor(host: Host, view: PeerView, store: StateStore, newId: () => number) {
    this.#host = host;
    this.#view = view;
    this.#store = store;
    this.#newId = newId;
  }

  receive(message: Inbox['gateway']): void {
    if (message.type === 'serve') this.#unconfirmed.delete(message.id);
    else if (message.type === 'restored') this.saved(message.checkpoint.lastExecuted);
  }

  saved(lastExecuted: number): void {
    this.#lastSaved = Math.max(this.#lastSaved, lastExecuted);
  }

  /** Whether all that has been executed so far was saved in time. */
  flush(timeoutMs = SAVE_TIMEOUT_MS): Promise<boolean> {
    const { identity, router, clock } = this.#host;
    const { lastExecuted } = this.#view;
    if (lastExecuted > this.#lastSaved) router.send(identity.id, 'executor', { type: 'flush' });
    return waitFor(clock, clock.now() + timeoutMs, () => this.#lastSaved >= lastExecuted);
  }

  async open(consistency: 'linearizable' | 'local'): Promise<AdminOutcome<SnapshotStream>> {
    if (this.#open >= MAX_OPEN_BACKUPS) return TOO_MANY;
    this.#open++;
    try {
      if (consistency === 'linearizable' && !(await this.#confirm())) return UNCONFIRMED;
      return (await this.flush()) ? { ok: true, result: this.#stream() } : UNSAVED;
    } catch (error) {
      return { ok: false, code: 'stopping', message: (error as Error).message };
    } finally {
      this.#open--;
    }
  }

  async defragment(): Promise<AdminOutcome<void>> {
    try {
      if (!(await this.flush())) return UNSAVED;
      return { ok: true, result: await this.#store.defragment() };
    } catch (error) {
      return { ok: false, code: 'stopping', message: (error as Error).message };
    }
  }

  #stream(): SnapshotStream {
    const reader = this.#store.snapshot();
    let isOpen = true;
    this.#open++;
    return {
      lastExecuted: this.#lastSaved,
      estimatedBytes: this.#view.status(0).stateBytes,
      chunks: reader,
      close: () => {
        if (isOpen) this.#open--;
        isOpen = false;
        void reader.close();
      },
    };
  }

  /** A read with no query: once it is served, every acknowledged write has been executed here. */
  async #confirm(): Promise<boolean> {
    const { identity, router, clock, tuning } = this.#host;
    const id = this.#newId();
    const deadlineMs = clock.now() + CONFIRM_TIMEOUT_MS + 2 * this.#view.roundTripMs;
    const isServed = (): boolean => !this.#unconfirmed.has(id);
    this.#unconfirmed.add(id);
    while (!isServed() && clock.now() < deadlineMs) {
      const ballot = this.#view.reachableLeader;
      if (ballot !== NO_BALLOT) {
        router.send(ownerOf(ballot), 'proposer', { type: 'read', from: identity.id, ballot, id });
      }
      await waitFor(clock, Math.min(deadlineMs, clock.now() + tuning.commitIntervalMs), isServed);
    }
    return !this.#unconfirmed.delete(id);
  }
}
