/** One range request, with the machine's meaning, answered in short steps and at any length. */
import type { Key, RangeRequest } from '../../machines/state/kv/commands.ts';
import { isFiltered, passesFilters } from '../../machines/state/kv/range.ts';
import { type KeyRecord, keyOf } from '../../machines/state/kv/record.ts';
import { countIn, LIVE, type Span } from '../../machines/state/kv/tables.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { BorrowedBytes } from '../storage/state/borrowed-bytes.ts';
import { countKeys } from './count.ts';
import { type Cursor, KEY_COST_BYTES, STEP_BYTES } from './cursor.ts';
import type { KnownCounts } from './known-counts.ts';
import { Sort } from './sort.ts';

/** About what a sort holds for each key. */
const SORTED_KEY_BYTES = 160;

export interface RangeSource {
  readonly store: StoreReader;
  readonly cursor: Cursor;
  readonly counts: KnownCounts;
  /** The store's, as the range was opened. */
  readonly revision: number;
  /** Copies one step's worth of what compaction has dropped. */
  readonly catchUp: () => void;
  readonly close: () => void;
}

export class OpenRange {
  readonly revision: number;
  readonly close: () => void;
  readonly keysOnly: boolean;
  readonly #source: RangeSource;
  readonly #request: RangeRequest;
  readonly #limit: number;
  #count: number | undefined;
  #sorted: Key[] | undefined;
  /** What a limit left of an ascending range, and how many keys came before it. */
  #remainder: { readonly span: Span; readonly skipped: number } | undefined;

  constructor(source: RangeSource, request: RangeRequest) {
    const { store, cursor, counts, revision } = source;
    this.revision = revision;
    this.close = source.close;
    this.keysOnly = request.keysOnly ?? false;
    this.#source = source;
    this.#request = request;
    this.#limit = request.limit || Infinity;
    this.#count =
      cursor.moment === store.journal.next
        ? countIn(store, LIVE, cursor.span)
        : counts.get(cursor.moment, cursor.span);
  }

  /** About how much memory it needs beyond a page. */
  get workingBytes(): number {
    const { store, cursor } = this.#source;
    const isSorted = (this.#request.sortBy ?? 'key') !== 'key';
    return isSorted ? SORTED_KEY_BYTES * countIn(store, LIVE, cursor.span) : 0;
  }

  /**
   * Gives `take` each record of the answer, and returns whether the limit left any out. Each call
   * gives the same, though the store may change between steps.
   */
  *read(take: (record: BorrowedBytes) => void): Generator<undefined, boolean> {
    const { countOnly, sortBy = 'key' } = this.#request;
    if (countOnly) return false;
    if (sortBy === 'key') return yield* this.#caughtUp(this.#byKey(take));
    const { cursor } = this.#source;
    this.#sorted ??= yield* this.#caughtUp(
      new Sort(cursor, this.#request, sortBy).keys(this.#limit + 1),
    );
    return yield* this.#caughtUp(this.#inOrder(this.#sorted, take));
  }

  /** Frees its working memory, at the price of sorting again. */
  rest(): void {
    this.#sorted = undefined;
  }

  /** The keys in the range, before filters and the limit. It is cheapest after `read`. */
  *count(): Generator<undefined, number> {
    const { store, cursor, counts } = this.#source;
    this.#count ??= yield* this.#caughtUp(countKeys(store, cursor));
    const rest = this.#remainder;
    if (rest && rest.skipped < this.#count)
      counts.set(cursor.moment, rest.span, this.#count - rest.skipped);
    return this.#count;
  }

  /** Takes each step only once the cursor has all that compaction has dropped since the last. */
  *#caughtUp<Result>(steps: Generator<undefined, Result>): Generator<undefined, Result> {
    const { cursor, catchUp } = this.#source;
    for (; ; yield) {
      if (cursor.isBehind) catchUp();
      if (cursor.isBehind) continue;
      const step = steps.next();
      if (step.done) return step.value;
    }
  }

  *#byKey(take: (record: BorrowedBytes) => void): Generator<undefined, boolean> {
    const request = this.#request;
    const { descending = false } = request;
    const limit = this.#limit;
    const takesAll = !isFiltered(request);
    let taken = 0;
    let seen = 0;
    const rest = yield* this.#source.cursor.readAll(descending, (record) => {
      if (takesAll || passesFilters(record.bytes, request, record.start)) {
        if (taken === limit) return true;
        take(record);
        if (++taken === limit && !descending) this.#noteRemainder(record, seen + 1);
      }
      seen++;
      return false;
    });
    if (!rest) this.#count = seen;
    return rest !== undefined;
  }

  #noteRemainder(last: BorrowedBytes, skipped: number): void {
    const span = { ...this.#source.cursor.span, from: `${keyOf(last.view())}\0` };
    this.#remainder = { span, skipped };
  }

  *#inOrder(
    keys: readonly Key[],
    take: (record: BorrowedBytes) => void,
  ): Generator<undefined, boolean> {
    const borrowed = new BorrowedBytes();
    let bytes = 0;
    for (let index = 0; index < Math.min(keys.length, this.#limit); index++) {
      if (bytes >= STEP_BYTES) {
        bytes = 0;
        yield;
      }
      borrowed.set(this.#source.cursor.get(keys[index] as Key) as KeyRecord);
      take(borrowed);
      bytes += KEY_COST_BYTES + borrowed.end;
    }
    return keys.length > this.#limit;
  }
}
