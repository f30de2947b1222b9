/** One range request, with the machine's meaning, answered in short steps and at any length. */
import type { Entry, Key, RangeRequest } from '../../machines/state/kv/commands.ts';
import { isFiltered, passesFilters } from '../../machines/state/kv/range.ts';
import { entryOf, type KeyRecord } from '../../machines/state/kv/record.ts';
import { countIn, LIVE, type Span } from '../../machines/state/kv/tables.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { countKeys } from './count.ts';
import { type Cursor, KEY_COST_BYTES, STEP_BYTES } from './cursor.ts';
import type { KnownCounts } from './known-counts.ts';
import { Sort } from './sort.ts';

/** About what a sort holds for each key. */
const SORTED_KEY_BYTES = 160;

/** One step's entries, of which there may be none. */
export interface Page {
  readonly entries: readonly Entry[];
  /** Only the last page has this: whether the limit left entries out. */
  readonly more?: boolean;
}

const NO_ENTRIES: Page = { entries: [] };

export interface RangeSource {
  readonly store: StoreReader;
  readonly cursor: Cursor;
  readonly counts: KnownCounts;
  /** The store's, as the range was opened. */
  readonly revision: number;
  readonly close: () => void;
}

export class OpenRange {
  readonly revision: number;
  readonly close: () => void;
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

  /** Each call gives the same entries. The store may change between pages. */
  *pages(): Generator<Page, undefined> {
    const { countOnly, sortBy = 'key' } = this.#request;
    if (countOnly) yield { entries: [], more: false };
    else if (sortBy === 'key') yield* this.#byKey();
    else {
      if (!this.#sorted) {
        const steps = new Sort(this.#source.cursor, this.#request, sortBy).keys(this.#limit + 1);
        let step = steps.next();
        for (; !step.done; step = steps.next()) yield NO_ENTRIES;
        this.#sorted = step.value;
      }
      yield* this.#inOrder(this.#sorted);
    }
  }

  /** The keys in the range, before filters and the limit. It is cheapest after the pages. */
  *count(): Generator<undefined, number> {
    const { store, cursor, counts } = this.#source;
    this.#count ??= yield* countKeys(store, cursor);
    const rest = this.#remainder;
    if (rest) counts.set(cursor.moment, rest.span, this.#count - rest.skipped);
    return this.#count;
  }

  *#byKey(): Generator<Page> {
    const request = this.#request;
    const { cursor } = this.#source;
    const { descending = false, keysOnly } = request;
    const hasFilters = isFiltered(request);
    let room = this.#limit;
    let seen = 0;
    let last = '';
    for (let span = cursor.span; ; ) {
      const { found, rest } = cursor.read(span, descending, hasFilters ? Infinity : room + 1);
      const wanted = hasFilters
        ? found.filter(({ record }) => passesFilters(record, request))
        : found;
      const entries = wanted
        .slice(0, room)
        .map(({ key, record }) => entryOf(key, record, keysOnly));
      const more = wanted.length > room;
      room -= entries.length;
      seen += found.length;
      last = entries.at(-1)?.key ?? last;
      if (!rest) this.#count = seen;
      if (more && !hasFilters && !descending) {
        this.#remainder = { span: { ...span, from: `${last}\0` }, skipped: this.#limit };
      }
      if (more || !rest) return yield { entries, more };
      yield { entries };
      span = rest;
    }
  }

  *#inOrder(keys: readonly Key[]): Generator<Page> {
    let entries: Entry[] = [];
    let bytes = 0;
    for (let index = 0; index < Math.min(keys.length, this.#limit); index++) {
      if (bytes >= STEP_BYTES) {
        yield { entries };
        entries = [];
        bytes = 0;
      }
      const key = keys[index] as Key;
      const record = this.#source.cursor.get(key) as KeyRecord;
      entries.push(entryOf(key, record, this.#request.keysOnly));
      bytes += KEY_COST_BYTES + record.length;
    }
    yield { entries, more: keys.length > this.#limit };
  }
}
