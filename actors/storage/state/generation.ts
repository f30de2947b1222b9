/** One engine and what memory holds of it. Installing a snapshot replaces one with another. */

import { FIRST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import { invariant } from '../../../machines/invariant.ts';
import { type Checkpoint, featureLevelOf } from '../../../machines/paxos/durable.ts';
import { combine, discrepancy, mix } from './checksum.ts';
import { type Change, type Engine, type Generations, type Row, Space } from './engine.ts';
import { type JournalCapture, PagedJournal } from './journal.ts';
import {
  checkOwner,
  damaged,
  type Manifest,
  manifestRow,
  type Owner,
  readManifest,
} from './manifest.ts';
import { Spill } from './spill.ts';
import { Table, type TableCapture } from './table.ts';

/** The journal's cache comes on top of that for values, and is as large, up to this. */
const MAX_JOURNAL_CACHE_BYTES = 40 * 1024 * 1024;

/** Sets each kind of change apart in the digest. */
export const Kind = { put: 1, delete: 2, append: 3, truncate: 4 } as const;

export class Generation {
  readonly number: number;
  readonly engine: Engine;
  readonly table: Table;
  readonly journal: PagedJournal;
  digest = 0;
  featureLevel = FIRST_FEATURE_LEVEL;
  /** It is no longer in use, so nothing that fails in it matters. */
  closed = false;
  readonly #spill: Spill;
  #saving: Promise<void> | undefined;

  constructor(number: number, engine: Engine, cacheBytes: number) {
    this.number = number;
    this.engine = engine;
    this.#spill = new Spill(engine);
    this.table = new Table(engine, this.#spill, cacheBytes);
    const journalBytes = Math.min(cacheBytes, MAX_JOURNAL_CACHE_BYTES);
    this.journal = new PagedJournal(engine, this.#spill, journalBytes);
  }

  /** Reads and verifies every row. */
  static async open(
    generations: Generations,
    number: number,
    cacheBytes: number,
    owner: Owner | undefined,
  ): Promise<{ generation: Generation; manifest: Manifest }> {
    const engine = await generations.open(number);
    try {
      const generation = new Generation(number, engine, cacheBytes);
      const scan = engine.scan(true);
      let rows = await scan.next();
      const manifest = readManifest(rows[0], engine.name);
      if (owner) checkOwner(manifest, owner, engine.name);
      while (rows.length > 0) {
        const reading = scan.next();
        generation.load(rows, manifest);
        rows = await reading;
      }
      await scan.close();
      const fault = generation.finishLoading(manifest);
      if (fault) throw damaged(engine.name, fault);
      return { generation, manifest };
    } catch (error) {
      await engine.close();
      throw error;
    }
  }

  get saving(): boolean {
    return this.#saving !== undefined;
  }

  load(rows: readonly Row[], { journal }: Manifest): void {
    for (const row of rows) {
      if (row.space === Space.values) this.table.load(row.key, row.value);
      else if (row.space === Space.journal) this.journal.load(row, journal.first);
    }
  }

  /** Says what is wrong with the rows loaded, if anything. */
  finishLoading({ totals, journal, digest, checkpoint }: Manifest): string | undefined {
    const fault = discrepancy(combine(this.table.tally, this.journal.tally), totals);
    if (fault) return fault;
    this.journal.finishLoading(journal.first, journal.next);
    this.digest = digest;
    this.featureLevel = featureLevelOf(checkpoint);
    return undefined;
  }

  /** Folds a change into the digest. */
  record(kind: number, hash: number): void {
    this.digest = mix(mix(this.digest, kind), hash);
  }

  save(owner: Owner, checkpoint: Checkpoint, onStep?: () => void): Promise<void> {
    invariant(!this.saving, 'one save at a time');
    this.#saving = this.#write(owner, checkpoint, onStep).finally(() => {
      this.#saving = undefined;
    });
    return this.#saving;
  }

  /** Lets a save in flight finish. Whoever started that save hears of its failure. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.allSettled([this.#saving]);
    this.#spill.detach()?.close();
    await this.engine.close();
  }

  async #write(owner: Owner, checkpoint: Checkpoint, onStep?: () => void): Promise<void> {
    const { digest, journal } = this;
    const { first, next } = journal;
    const pages = journal.capture();
    const values = this.table.capture();
    const scratch = this.#spill.detach();
    const manifest = (): Change => {
      const totals = combine(values.totals, journal.tally);
      return manifestRow({ owner, checkpoint, digest, journal: { first, next }, totals });
    };
    try {
      await this.engine.write(changesOf(values, pages, manifest), onStep);
      pages.release();
      values.release();
    } finally {
      scratch?.close();
    }
  }
}

/** As an inner function it would be a new class at each save, and V8 would compile its reader anew. */
function* changesOf(
  values: TableCapture,
  pages: JournalCapture,
  manifest: () => Change,
): Generator<Change> {
  yield* values.changes;
  yield* pages.changes;
  yield manifest();
}
