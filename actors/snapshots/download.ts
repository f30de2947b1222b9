/** Pulls one snapshot into a stager, asking for each chunk while the one before is written. */
import type { Checkpoint } from '../../machines/paxos/durable.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Chunk, Send } from '../../machines/paxos/messages.ts';
import type { Clock, Fail } from '../host/ports.ts';
import { SnapshotError } from '../storage/state/snapshot-format.ts';
import type { SnapshotStager } from '../storage/state/snapshot-stager.ts';
import { MAX_BYTES_AHEAD } from './source.ts';

/** How long to wait after each request for one chunk. */
export const PATIENCE_MS: readonly number[] = [250, 250, 500, 500, 1000, 1000, 2000, 2000, 2500];
/** Once another peer leads, this many unanswered requests are enough: a second's worth. */
const ATTEMPTS_IF_DEPOSED = 3;
/** While the source's heartbeats come, the link is only slow: a minute's worth. */
const ATTEMPTS_IF_HEARD = 29;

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
  /** The next chunk to write. */
  #next = 0;
  /** The chunks that have come and wait for their turn, by sequence. */
  readonly #held = new Map<number, Chunk>();
  #heldBytes = 0;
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
    const { sequence, bytes } = chunk;
    if (this.#stopped || sequence < this.#next || this.#held.has(sequence)) return;
    if (bytes.length === 0) {
      this.#giveUp('The source has restarted or dropped the transfer.');
      return;
    }
    if (sequence === this.#next) this.#stopAsking();
    else if (this.#heldBytes > MAX_BYTES_AHEAD) return;
    this.#held.set(sequence, chunk);
    this.#heldBytes += bytes.length;
    if (!this.#writing) this.#write().catch(fail);
  }

  stop(): void {
    this.#stopped = true;
    this.#held.clear();
    this.#stopAsking();
  }

  #request(sequence: number, attempt: number): void {
    const { self, source, transfer, send, clock, leader } = this.#options;
    const heard = leader();
    const ifLed = heard === source ? ATTEMPTS_IF_HEARD : ATTEMPTS_IF_DEPOSED;
    if (attempt >= (heard === undefined ? PATIENCE_MS.length : ifLed)) {
      this.#giveUp(`The source did not answer ${attempt} requests for chunk ${sequence}.`);
      return;
    }
    // One that has come is still asked for, since that makes room for more.
    if (!this.#held.has(sequence)) {
      const patienceMs = PATIENCE_MS[Math.min(attempt, PATIENCE_MS.length - 1)] as number;
      this.#timer = clock.setTimeout(() => this.#request(sequence, attempt + 1), patienceMs);
    }
    send(source, 'snapshots', { type: 'chunkRequest', from: self, transfer, sequence });
  }

  async #write(): Promise<void> {
    this.#writing = true;
    try {
      for (let chunk = this.#take(); chunk; chunk = this.#take()) {
        const { sequence, bytes, last } = chunk;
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

  #take(): Chunk | undefined {
    const chunk = this.#held.get(this.#next);
    if (!chunk) return undefined;
    this.#held.delete(this.#next++);
    this.#heldBytes -= chunk.bytes.length;
    return chunk;
  }

  #giveUp(reason: string): void {
    if (this.#stopped) return;
    this.stop();
    this.#options.failed(reason);
  }

  #stopAsking(): void {
    if (this.#timer !== undefined) this.#options.clock.clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
