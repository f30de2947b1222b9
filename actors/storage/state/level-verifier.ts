/**
 * Verifies tables before LevelDB reads them. As classic-level builds it, LevelDB checks no block's
 * checksum, keeps its assertions and maps its tables into memory, so a garbled key, a bad length or
 * an unreadable sector ends the whole process with a signal.
 */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { bisect } from '../../../machines/state/bisect.ts';
import { codeOf } from '../disk.ts';
import { LevelManifest, type TableFile } from './level-manifest.ts';
import { TableIndex } from './level-table.ts';

/** A block that was read this recently is taken to be in the page cache still. */
const INDEX_LIFETIME_MS = 10_000;
const MAX_INDEX_BYTES = 16 * 1024 * 1024;
/** Looking at every table takes about 1% of the thread, once there are more than a few. */
const FEW_TABLES = 32;
const SURVEY_MS_PER_TABLE = 0.5;
const SURVEY_MS_FOR_READS = 100;
/** In a second, at most. */
const SCRUB_BYTES = 4 * 1024 * 1024;
/** Tables are verified again at about this pace, so a small state has its turn often. */
const RESCRUB_BYTES_PER_MS = 256;
const MIN_RESCRUB_MS = 10_000;
const NEVER = Number.NEGATIVE_INFINITY;

interface Seen {
  /** Changes if anything writes to the table, which LevelDB never does. */
  stamp: string;
  verifiedMs: number;
}

export class TableVerifier {
  readonly #directory: string;
  #manifest: LevelManifest | undefined;
  #tables: readonly TableFile[] = [];
  #seen = new Map<string, Seen>();
  readonly #indexes = new Map<string, TableIndex>();
  #indexBytes = 0;
  #indexesSinceMs = 0;
  /** The tables whose stamps reads have checked in this turn of the event loop. */
  readonly #stamped = new Set<string>();
  #surveyedMs = NEVER;
  #scrubCredit = 0;

  constructor(directory: string) {
    this.#directory = directory;
  }

  get tables(): readonly TableFile[] {
    return this.#tables;
  }

  get log(): string | undefined {
    return this.#manifest?.log;
  }

  get levels(): LevelManifest['levels'] {
    return this.#manifest?.levels ?? [];
  }

  async beforeOpen(tables: readonly TableFile[]): Promise<void> {
    this.#tables = tables;
    for (const table of tables) await this.#verify(table, 0);
  }

  /** Opening a database starts a new manifest. */
  afterOpen(): void {
    this.#manifest = new LevelManifest(this.#directory);
    this.refresh();
  }

  refresh(): void {
    if (!this.#manifest?.refresh()) return;
    this.#tables = this.levels.flat();
    const names = new Set(this.#tables.map(({ name }) => name));
    this.#seen = new Map([...this.#seen].filter(([name]) => names.has(name)));
    for (const table of this.#tables) if (!this.#seen.has(table.name)) this.#checkStamp(table);
  }

  /**
   * Verifies any table that has been written to. It must precede whatever can start a compaction,
   * since that may read any table, on a thread of LevelDB's own.
   */
  survey(intervalMs = 0): void {
    this.refresh();
    const costMs = (this.#tables.length - FEW_TABLES) * SURVEY_MS_PER_TABLE;
    if (performance.now() - this.#surveyedMs < Math.max(intervalMs, costMs)) return;
    for (const table of this.#tables) this.#checkStamp(table);
    this.#surveyedMs = performance.now();
  }

  beforeGet(key: Buffer): void {
    if (this.#stamped.size === 0) this.survey(SURVEY_MS_FOR_READS);
    const text = key.toString('latin1');
    for (const [level, tables] of this.levels.entries()) {
      if (level === 0) for (const table of tables) this.#verifyBlock(table, key, text);
      else {
        const table = tables[bisect(tables.length, (i) => (tables[i] as TableFile).largest < text)];
        if (table) this.#verifyBlock(table, key, text);
      }
    }
  }

  /**
   * For a scan that starts now. Gives what to call before each of its steps, with the last key
   * read. That verifies the tables just ahead, but for those verified since `sinceMs`.
   */
  beforeScan(sinceMs: number): (key: string) => Promise<void> {
    this.survey();
    const [overlapping = [], ...levels] = this.levels;
    const queues = [...overlapping.map((table) => [table]), ...levels].map((tables) => {
      return { tables, done: 0 };
    });
    return async (key) => {
      this.survey(SURVEY_MS_FOR_READS);
      for (const queue of queues) {
        const { tables } = queue;
        // A step may end the table that it is in, and start the next.
        while (queue.done < tables.length && (tables[queue.done - 2]?.largest ?? '') <= key) {
          await this.#verify(tables[queue.done++] as TableFile, sinceMs);
        }
      }
    };
  }

  /** A compaction takes in whole tables, so its range widens from each level to the next. */
  async beforeCompaction(from: string, to: string, sinceMs: number): Promise<void> {
    this.survey();
    let [low, high] = [from, to];
    for (const [level, tables] of this.levels.entries()) {
      for (const table of tables) {
        if (level > 0 && (table.largest < low || table.smallest > high)) continue;
        await this.#verify(table, sinceMs);
        if (table.smallest < low) low = table.smallest;
        if (table.largest > high) high = table.largest;
      }
    }
  }

  /** Called each second. Finds decay in tables that nothing reads, before a compaction does. */
  async scrub(): Promise<void> {
    this.survey();
    const now = performance.now();
    if (now - this.#indexesSinceMs > INDEX_LIFETIME_MS) this.#forgetIndexes();
    this.#scrubCredit = Math.min(this.#scrubCredit, 0) + SCRUB_BYTES;
    const age = ({ name }: TableFile): number => now - (this.#seen.get(name)?.verifiedMs ?? NEVER);
    const bytes = this.#tables.reduce((sum, { size }) => sum + size, 0);
    const intervalMs = Math.max(MIN_RESCRUB_MS, bytes / RESCRUB_BYTES_PER_MS);
    const due = this.#tables.filter((table) => age(table) > intervalMs);
    for (const table of due.sort((a, b) => age(b) - age(a) || 0)) {
      if (this.#scrubCredit <= 0) return;
      this.#scrubCredit -= table.size;
      await this.#verify(table, now);
    }
  }

  #verifyBlock(table: TableFile, key: Buffer, text: string): void {
    if (text < table.smallest || text > table.largest) return;
    if (!this.#stamped.has(table.name)) {
      if (this.#stamped.size === 0) queueMicrotask(() => this.#stamped.clear());
      this.#stamped.add(table.name);
      this.#checkStamp(table);
    }
    try {
      this.#indexOf(table).verifyBlockOf(key);
    } catch (error) {
      this.#excuse(table, error);
    }
  }

  #indexOf(table: TableFile): TableIndex {
    let index = this.#indexes.get(table.name);
    if (index) return index;
    if (this.#indexBytes > MAX_INDEX_BYTES) this.#forgetIndexes();
    index = new TableIndex(this.#directory, table);
    this.#indexes.set(table.name, index);
    this.#indexBytes += index.bytes;
    return index;
  }

  #forgetIndexes(): void {
    this.#indexes.clear();
    this.#indexBytes = 0;
    this.#indexesSinceMs = performance.now();
  }

  async #verify(table: TableFile, sinceMs: number): Promise<void> {
    const seen = this.#checkStamp(table);
    if (!seen || seen.verifiedMs >= sinceMs) return;
    try {
      await new TableIndex(this.#directory, table).verifyAll();
      seen.verifiedMs = performance.now();
    } catch (error) {
      this.#excuse(table, error);
    }
  }

  #checkStamp(table: TableFile): Seen | undefined {
    try {
      const { ino, size, mtimeMs } = statSync(join(this.#directory, table.name));
      const stamp = `${ino} ${size} ${mtimeMs}`;
      const seen = this.#seen.get(table.name) ?? { stamp, verifiedMs: NEVER };
      if (seen.stamp !== stamp) new TableIndex(this.#directory, table).verifyAllNow();
      seen.stamp = stamp;
      this.#seen.set(table.name, seen);
      return seen;
    } catch (error) {
      this.#excuse(table, error);
      return undefined;
    }
  }

  /** Throws the error, unless it is only that a compaction has removed the table. */
  #excuse(table: TableFile, error: unknown): void {
    if (codeOf(error) !== 'ENOENT') throw error;
    this.refresh();
    if (this.#tables.some(({ name }) => name === table.name)) throw error;
  }
}
