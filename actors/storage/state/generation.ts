/** One engine and what memory holds of it. Installing a snapshot replaces one with another. */

import { FIRST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import { invariant } from '../../../machines/invariant.ts';
import { type Checkpoint, featureLevelOf } from '../../../machines/paxos/durable.ts';
import { combine, discrepancy, Tally } from './checksum.ts';
import { type Engine, type Generations, type Row, Space } from './engine.ts';
import { PagedJournal } from './journal.ts';
import {
  checkOwner,
  damaged,
  type Manifest,
  manifestRow,
  type Owner,
  readManifest,
} from './manifest.ts';
import { Table } from './table.ts';

export class Generation {
  readonly number: number;
  readonly engine: Engine;
  readonly table: Table;
  readonly journal = new PagedJournal();
  digest = 0;
  featureLevel = FIRST_FEATURE_LEVEL;
  /** It is no longer in use, so nothing that fails in it matters. */
  closed = false;
  #loadedPages: Row[] = [];
  #saving: Promise<void> | undefined;

  constructor(number: number, engine: Engine, cacheBytes: number) {
    this.number = number;
    this.engine = engine;
    this.table = new Table(engine, cacheBytes);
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
      const scan = engine.scan();
      let rows = await scan.next();
      const manifest = readManifest(rows[0], engine.name);
      if (owner) checkOwner(manifest, owner, engine.name);
      while (rows.length > 0) {
        const reading = scan.next();
        generation.load(rows);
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

  load(rows: readonly Row[]): void {
    for (const row of rows) {
      if (row.space === Space.values) this.table.load(row.key, row.value);
      else if (row.space === Space.journal) this.#loadedPages.push(row);
    }
  }

  /** Says what is wrong with the rows loaded, if anything. */
  finishLoading({ totals, journal, digest, checkpoint }: Manifest): string | undefined {
    const pages = new Tally();
    for (const row of this.#loadedPages) pages.addRow(row);
    const fault = discrepancy(combine(this.table.tally, pages), totals);
    if (fault) return fault;
    this.journal.load(this.#loadedPages, journal.first, journal.next);
    this.#loadedPages = [];
    this.digest = digest;
    this.featureLevel = featureLevelOf(checkpoint);
    return undefined;
  }

  save(owner: Owner, checkpoint: Checkpoint): Promise<void> {
    invariant(!this.saving, 'one save at a time');
    this.#saving = this.#write(owner, checkpoint).finally(() => {
      this.#saving = undefined;
    });
    return this.#saving;
  }

  /** Lets a save in flight finish. Whoever started that save hears of its failure. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.allSettled([this.#saving]);
    await this.engine.close();
  }

  async #write(owner: Owner, checkpoint: Checkpoint): Promise<void> {
    const { digest, journal } = this;
    const { first, next } = journal;
    const pages = journal.capture();
    const values = this.table.capture();
    const totals = combine(values.totals, journal.tally);
    const manifest = manifestRow({ owner, checkpoint, digest, journal: { first, next }, totals });
    await this.engine.write([...pages, ...values.changes, manifest]);
    values.release();
  }
}
