/**
 * Gives back the space of deleted and overwritten rows. LevelDB compacts only when a level
 * overflows, which deletions, being small, never bring about.
 */
import type { TableFile } from './level-manifest.ts';
import type { TableVerifier } from './level-verifier.ts';

const MIB = 1024 * 1024;
/** About how much of the tables one step takes. LevelDB splits its output over more than 20 MiB. */
const STEP_BYTES = 16 * MIB;
/** Writes count as light after this many seconds, each with fewer bytes than this. */
const LIGHT_SECONDS = 3;
const LIGHT_BYTES = MIB;

/** Keys are bytes, in Latin-1. No row has a byte 0xff in its key, since UTF-8 has none. */
export const JUST_AFTER = '\x00\xff';
const AFTER_ALL = '\xff';

export interface Compactable {
  readonly verifier: TableVerifier;
  /** Deletes keys that no row has. It fails if an earlier compaction did. */
  mark(keys: readonly string[]): Promise<void>;
  /** Moves the log to a table, and then the range to the deepest level that has any of it. */
  compact(from: string, to: string): Promise<void>;
  /** Fails as soon as the database closes. */
  rest(ms: number): Promise<void>;
}

export class Compactor {
  readonly #db: Compactable;
  #liveBytes: number | undefined;
  /** The most that can have become waste since the last pass began. */
  #churnBytes = Number.POSITIVE_INFINITY;
  #recentBytes = 0;
  #lightSeconds = 0;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #isHurried = false;

  constructor(db: Compactable) {
    this.#db = db;
  }

  wrote(bytes: number): void {
    this.#churnBytes += bytes;
    this.#recentBytes += bytes;
  }

  holds(liveBytes: number): void {
    this.#churnBytes += Math.max(0, (this.#liveBytes ?? 0) - liveBytes);
    this.#liveBytes = liveBytes;
  }

  /** A scan keeps what it may read, so a pass that ran beside it has left some waste. */
  scanEnded(): void {
    this.#churnBytes = Number.POSITIVE_INFINITY;
  }

  /**
   * Called each second. A pass rewrites all that is live, so it waits for waste in proportion to
   * that. Under heavy writes it waits for more, which LevelDB's own compactions mostly forestall.
   */
  isDue(diskBytes: number): boolean {
    this.#lightSeconds = this.#recentBytes < LIGHT_BYTES ? this.#lightSeconds + 1 : 0;
    this.#recentBytes = 0;
    const live = this.#liveBytes;
    if (live === undefined || this.#running) return false;
    const isLight = this.#lightSeconds >= LIGHT_SECONDS;
    const allowed = isLight ? Math.max(8 * MIB, live / 4) : Math.max(256 * MIB, live);
    return Math.min(diskBytes - live, this.#churnBytes) > allowed;
  }

  /** Rests between steps, for as long as each took. */
  runGently(): Promise<void> {
    return this.#start(false);
  }

  /** Resolves after a pass that began after the call. Callers share it. */
  runNow(): Promise<void> {
    if (this.#queued) return this.#queued;
    if (!this.#running) return this.#start(true);
    this.#queued = this.#running.then(() => {
      this.#queued = undefined;
      return this.#start(true);
    });
    return this.#queued;
  }

  #start(isHurried: boolean): Promise<void> {
    this.#isHurried = isHurried;
    this.#running = this.#pass().finally(() => {
      this.#running = undefined;
    });
    return this.#running;
  }

  async #pass(): Promise<void> {
    const db = this.#db;
    const beganMs = performance.now();
    this.#churnBytes = 0;
    await db.compact(AFTER_ALL, AFTER_ALL);
    db.verifier.refresh();
    let from = '';
    for (const tables of stepsOf(db.verifier.tables)) {
      if (this.#queued && !this.#isHurried) return;
      const stepMs = performance.now();
      const to = (tables.at(-1) as TableFile).largest + JUST_AFTER;
      await db.verifier.beforeCompaction(from, to, beganMs);
      // LevelDB rewrites a table of the deepest level only if something comes down on it.
      const inside = tables.map(({ smallest }) => smallest + JUST_AFTER);
      await db.mark([from + JUST_AFTER, ...inside.filter((key) => key > from), to]);
      await db.compact(from, to);
      from = to;
      if (!this.#isHurried && !this.#queued) await db.rest(performance.now() - stepMs);
    }
    // A failed compaction shows only in the next write.
    await db.mark([JUST_AFTER]);
  }
}

/** Groups the tables in the order of their last keys. */
function stepsOf(tables: readonly TableFile[]): TableFile[][] {
  const steps: TableFile[][] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const table of tables.toSorted((a, b) => (a.largest < b.largest ? -1 : 1))) {
    bytes += table.size;
    if (bytes > STEP_BYTES) {
      steps.push([]);
      bytes = table.size;
    }
    steps.at(-1)?.push(table);
  }
  return steps;
}
