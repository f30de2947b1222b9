/** Pulls one snapshot into a stager, asking for each chunk while the one before is written. */
import type { Checkpoint } from '../../machines/paxos/durable.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Chunk, Send } from '../../machines/paxos/messages.ts';
import type { Clock, Fail } from '../host/ports.ts';
import { SnapshotError } from '../storage/state/snapshot-format.ts';
import type { SnapshotStager } from '../storage/state/snapshot-stager.ts';

/** How long to wait after each request for one chunk. They grow so as not to swamp a slow link. */
export const PATIENCE_MS: readonly number[] = [250, 250, 500, 500, 1000, 1000, 2000, 2000, 2500];
/** Once another peer leads, this many unanswered requests are enough: a second's worth. */
const ATTEMPTS_IF_DEPOSED = 3;

export interface DownloadOptions {
  readonly self: PeerId;
  readonly source: PeerId;
  readonly transfer: number;
  readonly stager: SnapshotStager;
  readonly send: Send;
  readonly clock: Clock;
  readonly fail: Fail;
  /** The leader that this peer hears, if any. */
  readonly leader: () => PeerId | undefined;
  /** At most one of these two is called, once, and neither after `stop`. */
  readonly downloaded: (checkpoint: Checkpoint) => void;
  readonly failed: (reason: string) => void;
}

export class SnapshotDownload {
  readonly #options: DownloadOptions;
  /** The chunk that has been asked for and has not come. */
  #wanted: number | undefined;
  /** A chunk that came while the one before was being written. */
  #held: Chunk | undefined;
  #writing = false;
  #stopped = false;
  #timer: unknown;

  constructor(options: DownloadOptions) {
    this.#options = options;
  }

  start(): void {
    this.#request(0, 0);
  }

  receive(chunk: Chunk): void {
    const { source, transfer, fail } = this.#options;
    if (chunk.from !== source || chunk.transfer !== transfer) return;
    if (chunk.sequence !== this.#wanted) return;
    this.#stopAsking();
    if (chunk.bytes.length === 0) {
      this.#giveUp('The source has restarted or dropped the transfer.');
      return;
    }
    this.#held = chunk;
    if (!this.#writing) this.#write().catch(fail);
  }

  stop(): void {
    this.#stopped = true;
    this.#stopAsking();
  }

  #request(sequence: number, attempt: number): void {
    const { self, source, transfer, send, clock, leader } = this.#options;
    const patienceMs = PATIENCE_MS[attempt];
    const hasOtherSource = (leader() ?? source) !== source;
    if (patienceMs === undefined || (hasOtherSource && attempt >= ATTEMPTS_IF_DEPOSED)) {
      this.#giveUp(`The source did not answer ${attempt} requests for chunk ${sequence}.`);
      return;
    }
    this.#wanted = sequence;
    this.#timer = clock.setTimeout(() => this.#request(sequence, attempt + 1), patienceMs);
    send(source, 'snapshots', { type: 'chunkRequest', from: self, transfer, sequence });
  }

  async #write(): Promise<void> {
    this.#writing = true;
    try {
      while (this.#held && !this.#stopped) {
        const { sequence, bytes, last } = this.#held;
        this.#held = undefined;
        const staging = this.#options.stager.write(bytes);
        if (!last) this.#request(sequence + 1, 0);
        const checkpoint = await staging;
        if (checkpoint && !this.#stopped) {
          this.stop();
          this.#options.downloaded(checkpoint);
        } else if (last) this.#giveUp('The snapshot ends before its last chunk.');
      }
    } catch (error) {
      // A bad snapshot is worth another try, but a failure of this peer's own disk stops it.
      if (error instanceof SnapshotError) this.#giveUp(error.message);
      else {
        this.stop();
        throw error;
      }
    } finally {
      this.#writing = false;
    }
  }

  #giveUp(reason: string): void {
    if (this.#stopped) return;
    this.stop();
    this.#options.failed(reason);
  }

  #stopAsking(): void {
    if (this.#wanted !== undefined) this.#options.clock.clearTimeout(this.#timer);
    this.#wanted = undefined;
  }
}
