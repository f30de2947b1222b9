/** Makes one atomic write of any size out of LevelDB batches that each take bounded memory. */
import { setImmediate } from 'node:timers/promises';
import type { ChainedBatch, ClassicLevel } from 'classic-level';
import { SLICE_ROWS } from './engine.ts';
import { syncDirectory } from './level-files.ts';
import {
  readOverflow,
  removeOverflow,
  type StoredChange,
  writeOverflow,
} from './level-overflow.ts';

/** Above the 16 MiB that the executor lets gather, so that only a very large command overflows. */
const MAX_BATCH_BYTES = 24 * 1024 * 1024;
/** About what LevelDB's memory table adds to each row. */
const ROW_OVERHEAD_BYTES = 32;
/** It sorts after every row that a scan reads. */
const OVERFLOW_KEY = 'writes-overflow';

type Database = ClassicLevel<string, Uint8Array>;
type Batch = ChainedBatch<Database, string, Uint8Array>;

class SharedSnapshot {
  readonly snapshot: ReturnType<Database['snapshot']>;
  #users = 1;

  constructor(db: Database) {
    this.snapshot = db.snapshot();
  }

  share(): this {
    this.#users++;
    return this;
  }

  release(): void {
    // Closing the database closes it too.
    if (--this.#users === 0) this.snapshot.close().catch(() => {});
  }
}

export class Batches {
  readonly #db: Database;
  readonly #directory: string;
  readonly #beforeWrite: () => void;
  /** While the database has only part of a write: where the rest is, and what it held before. */
  #partial: { readonly reference: Uint8Array; readonly before: SharedSnapshot } | undefined;

  constructor(db: Database, directory: string, beforeWrite: () => void) {
    this.#beforeWrite = beforeWrite;
    this.#db = db;
    this.#directory = directory;
  }

  /** Once this resolves, a crash cannot undo the write. `finish` must follow, before any other. */
  async commit(write: number, slices: AsyncGenerator<StoredChange[]>): Promise<void> {
    const batch = this.#db.batch();
    for (let bytes = 0; ; ) {
      const { done, value } = await slices.next();
      if (done) break;
      for (const change of value) bytes += add(batch, change);
      if (bytes < MAX_BATCH_BYTES) continue;
      const reference = await writeOverflow(this.#directory, write, slices);
      batch.put(OVERFLOW_KEY, reference);
      this.#partial = { reference, before: new SharedSnapshot(this.#db) };
      break;
    }
    await this.#write(batch);
  }

  async finish(write: number, onStep?: () => void): Promise<void> {
    if (!this.#partial) return;
    await this.#writeRest(write, this.#partial.reference, onStep);
    await removeOverflow(this.#directory);
    this.#partial.before.release();
    this.#partial = undefined;
  }

  /** What a scan must read in place of the database, if anything. It must release that. */
  lastWhole(): SharedSnapshot | undefined {
    return this.#partial?.before.share();
  }

  /** Writes what is left of the last write's overflow, and says if any was. To repeat some is harmless. */
  async recover(write: number): Promise<boolean> {
    const reference = await this.#db.get(OVERFLOW_KEY);
    if (reference) await this.#writeRest(write, reference);
    await removeOverflow(this.#directory);
    return reference !== undefined;
  }

  async #writeRest(write: number, reference: Uint8Array, onStep?: () => void): Promise<void> {
    for await (const changes of readOverflow(this.#directory, write, reference)) {
      const batch = this.#db.batch();
      for (const change of changes) {
        add(batch, change);
        if (batch.length % SLICE_ROWS === 0) await setImmediate();
      }
      await this.#write(batch);
      onStep?.();
    }
    await this.#write(this.#db.batch().del(OVERFLOW_KEY));
  }

  async #write(batch: Batch): Promise<void> {
    this.#beforeWrite();
    await batch.write({ sync: true });
    // The batch may have begun a new log file, whose name LevelDB does not sync.
    await syncDirectory(this.#directory);
  }
}

function add(batch: Batch, [key, value]: StoredChange): number {
  if (value) batch.put(key, value);
  else batch.del(key);
  return ROW_OVERHEAD_BYTES + key.length + (value?.length ?? 0);
}
