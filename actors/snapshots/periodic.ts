/**
 * Periodic snapshotting, the paper's baseline (3.5): every so many slots the whole state is written
 * out, and only then may the log be trimmed that far. A restart does not need these snapshots.
 */
import type { Inbox } from '../../machines/paxos/messages.ts';
import { DEFAULT_SNAPSHOT_COUNT } from '../../machines/paxos/trim-policy.ts';
import type { Host } from '../host/role.ts';
import { SnapshotError } from '../storage/state/snapshot-format.ts';
import type { StateStore } from '../storage/state/state-store.ts';

/** Keeps a whole snapshot in place of the one before. */
export type Archive = (chunks: AsyncIterable<Uint8Array>) => Promise<unknown>;

export class PeriodicSnapshots {
  written = 0;
  readonly #host: Host;
  readonly #store: StateStore;
  readonly #archive: Archive;
  readonly #period: number;
  #dueAt = 0;
  #isWriting = false;

  constructor(host: Host, store: StateStore, archive: Archive = memoryArchive()) {
    this.#host = host;
    this.#store = store;
    this.#archive = archive;
    this.#period = host.tuning.snapshotCount ?? DEFAULT_SNAPSHOT_COUNT;
  }

  receive(message: Inbox['gateway']): void {
    if (message.type === 'restored') this.#schedule(message.checkpoint.lastExecuted);
    else if (message.type === 'apply' && message.index === this.#dueAt) {
      this.#host.router.send(this.#host.identity.id, 'executor', { type: 'flush' });
    }
  }

  saved(lastExecuted: number): void {
    if (lastExecuted >= this.#dueAt && !this.#isWriting) {
      this.#write(lastExecuted).catch(this.#host.fail);
    }
  }

  /** At multiples of the period, so that frequent restarts cannot put it off for ever. */
  #schedule(lastExecuted: number): void {
    this.#dueAt = lastExecuted - (lastExecuted % this.#period) + this.#period;
  }

  async #write(lastExecuted: number): Promise<void> {
    const { identity, router } = this.#host;
    this.#isWriting = true;
    this.#schedule(lastExecuted);
    try {
      await this.#archive(this.#store.snapshot());
      this.written++;
      router.send(identity.id, 'acceptor', { type: 'archived', lastExecuted });
    } catch (error) {
      // The state was replaced or closed meanwhile.
      if (!(error instanceof SnapshotError)) throw error;
    } finally {
      this.#isWriting = false;
    }
  }
}

function memoryArchive(): Archive {
  const latest: { chunks?: Uint8Array[] } = {};
  return async (stream) => {
    const chunks = [];
    for await (const chunk of stream) chunks.push(chunk);
    latest.chunks = chunks;
  };
}
