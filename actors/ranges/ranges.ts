/**
 * Reads ranges from this peer's store, beside the machine. Compaction does not wait for them, since
 * it decides results. Instead, what it drops and an open range needs is copied aside, in steps.
 */
import type { RangeRequest } from '../../machines/state/kv/commands.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import { momentOf } from '../../machines/state/kv/history.ts';
import { isInSpan, isLive, keyOf, sinceOf } from '../../machines/state/kv/record.ts';
import { spanOf } from '../../machines/state/kv/tables.ts';
import type { StateStore } from '../storage/state/state-store.ts';
import { Cursor, KEY_COST_BYTES, RangeLostError, STEP_BYTES } from './cursor.ts';
import { KnownCounts } from './known-counts.ts';
import { OpenRange } from './open-range.ts';
import { RecordSpill, type SpilledRecord } from './record-spill.ts';

/** A file this long takes no more, so that it goes although ranges overlap for ever. */
const FULL_SPILL_BYTES = 256 * 2 ** 20;
/** More than is written between two steps, so that a range catches up with constant compaction. */
export const COPY_STEP_BYTES = 8 * STEP_BYTES;

export class Ranges {
  readonly #store: StateStore;
  readonly #counts = new KnownCounts();
  readonly #cursors = new Set<Cursor>();
  readonly #readers = new Map<RecordSpill, Set<Cursor>>();
  #spill: RecordSpill | undefined;
  #isRetaining = false;

  constructor(store: StateStore) {
    this.#store = store;
    store.beforeTruncate = (before) => this.#beforeTruncate(before);
  }

  /**
   * Checks no permission: call it as the machine answers a query for the same keys. The caller
   * closes the result. Throws a KvError if the revision cannot be read. An outline gives its `moment`.
   */
  open(request: RangeRequest, moment?: number): OpenRange {
    const store = this.#store;
    const head = readHead(store);
    const position = moment ?? momentOf({ store, head }, request.revision);
    const cursor = new Cursor(store, spanOf(request), position);
    const close = (): void => this.#close(cursor);
    this.#cursors.add(cursor);
    const catchUp = (): void => this.#copyBefore(store.journal.first);
    const source = { store, cursor, counts: this.#counts, revision: head.revision, catchUp, close };
    return new OpenRange(source, request);
  }

  #close(cursor: Cursor): void {
    this.#cursors.delete(cursor);
    for (const [spill, readers] of this.#readers) {
      if (!readers.delete(cursor) || readers.size > 0) continue;
      this.#readers.delete(spill);
      if (spill === this.#spill) this.#spill = undefined;
      spill.close();
    }
    if (this.#isRetaining) this.#retain();
  }

  #beforeTruncate(before: number): void {
    const { first, next } = this.#store.journal;
    for (const cursor of this.#cursors) {
      // A cut that was undone may have ended among positions that have been used again.
      cursor.spilledTo = Math.min(cursor.spilledTo, Math.max(first, cursor.moment));
    }
    this.#copyBefore(Math.min(before, next));
  }

  /** Copies one step's worth, and has the store retain the rest. */
  #copyBefore(cut: number): void {
    const overtaken = this.#readable().filter(({ spilledTo }) => spilledTo < cut);
    try {
      if (overtaken.length > 0) this.#copy(overtaken, cut);
    } catch (error) {
      // The command must go on as it does on every peer. A failure of the store itself recurs.
      this.#spill = undefined;
      const reason = `the range could not be kept from compaction: ${(error as Error).message}`;
      for (const cursor of overtaken) cursor.failure = new RangeLostError(reason);
    }
    this.#retain();
  }

  #retain(): void {
    const position = leastSpilledTo(this.#readable());
    this.#store.retainJournal(position);
    this.#isRetaining = position < Infinity;
  }

  #readable(): Cursor[] {
    const oldest = this.#store.oldestRetained;
    return [...this.#cursors].filter(({ spilledTo, failure }) => oldest <= spilledTo && !failure);
  }

  #copy(cursors: readonly Cursor[], cut: number): void {
    const { journal } = this.#store;
    let position = leastSpilledTo(cursors);
    let spill: RecordSpill | undefined;
    for (let bytes = 0; position < cut && bytes < COPY_STEP_BYTES; position++) {
      const record = journal.retainedAt(position);
      bytes += KEY_COST_BYTES + record.length;
      if (!isLive(record)) continue;
      let spilled: SpilledRecord | undefined;
      for (const cursor of cursors) {
        const wasState = sinceOf(record) <= cursor.moment && cursor.spilledTo <= position;
        if (!wasState || !isInSpan(record, cursor.span)) continue;
        spill ??= this.#spillWithRoom();
        this.#readers.get(spill)?.add(cursor);
        spilled ??= spill.add(record);
        cursor.keep(keyOf(record), spilled);
      }
    }
    spill?.flush();
    for (const cursor of cursors) cursor.spilledTo = Math.max(cursor.spilledTo, position);
  }

  #spillWithRoom(): RecordSpill {
    if (!this.#spill || this.#spill.bytes >= FULL_SPILL_BYTES) {
      this.#spill = new RecordSpill(this.#store.scratch());
      this.#readers.set(this.#spill, new Set());
    }
    return this.#spill;
  }
}

function leastSpilledTo(cursors: readonly Cursor[]): number {
  return cursors.reduce((least, { spilledTo }) => Math.min(least, spilledTo), Infinity);
}
