/** Streams the state as it was last saved, whatever is executed and saved meanwhile. */
import { invariant } from '../../../machines/invariant.ts';
import { discrepancy, Tally } from './checksum.ts';
import type { Row, Scan } from './engine.ts';
import type { Generation } from './generation.ts';
import { damaged, type Manifest, readManifest } from './manifest.ts';
import {
  CHUNK_BYTES,
  ChunkEncoder,
  encodedLength,
  type SnapshotChunk,
  SnapshotError,
} from './snapshot-format.ts';

export class SnapshotReader implements AsyncIterable<Uint8Array> {
  readonly #generation: Generation;
  readonly #poison: (error: unknown) => void;
  readonly #scan: Scan;
  readonly #encoder = new ChunkEncoder();
  readonly #tally = new Tally();
  #manifest: Manifest | undefined;
  /** Rows read and not yet in a chunk, the next one last. */
  #waiting: Row[] = [];
  #reading = false;
  #closed = false;

  constructor(generation: Generation, poison: (error: unknown) => void) {
    this.#generation = generation;
    this.#poison = poison;
    this.#scan = generation.engine.scan();
  }

  /** One call at a time. Throws SnapshotError once it is closed or the store was replaced. */
  async next(): Promise<SnapshotChunk> {
    invariant(!this.#reading, 'one chunk is read at a time');
    this.#checkOpen();
    this.#reading = true;
    try {
      return await this.#fill();
    } catch (error) {
      this.#checkOpen();
      this.#poison(error);
      throw error;
    } finally {
      this.#reading = false;
    }
  }

  /** Never fails. It is needed only if the last chunk is not read. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#scan.close().catch(this.#poison);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    try {
      for (;;) {
        const { bytes, last } = await this.next();
        yield bytes;
        if (last) return;
      }
    } finally {
      await this.close();
    }
  }

  async #fill(): Promise<SnapshotChunk> {
    const place = this.#generation.engine.name;
    const rows: Row[] = [];
    for (let bytes = 0; ; ) {
      if (this.#waiting.length === 0) {
        this.#waiting = (await this.#scan.next()).reverse();
        this.#checkOpen();
      }
      const row = this.#waiting.at(-1);
      if (!this.#manifest) {
        this.#manifest = readManifest(this.#waiting.pop(), place);
        return this.#encoder.encode([row as Row], false);
      }
      if (!row) break;
      bytes += encodedLength(row);
      if (bytes > CHUNK_BYTES && rows.length > 0) return this.#encoder.encode(rows, false);
      this.#tally.addRow(row);
      rows.push(row);
      this.#waiting.pop();
    }
    const fault = discrepancy(this.#tally, this.#manifest.totals);
    if (fault) throw damaged(place, fault);
    await this.close();
    return this.#encoder.encode(rows, true);
  }

  #checkOpen(): void {
    if (this.#closed || this.#generation.closed) {
      throw new SnapshotError('The snapshot was closed, or its state was closed or replaced.');
    }
  }
}
