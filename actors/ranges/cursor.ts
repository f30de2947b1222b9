/** The keys of a span as they were at one moment, for as long as it is open, whatever is compacted. */

import { bisect } from '../../machines/state/bisect.ts';
import type { Key } from '../../machines/state/kv/commands.ts';
import { recordAt } from '../../machines/state/kv/history.ts';
import { isLive, type KeyRecord, sinceOf } from '../../machines/state/kv/record.ts';
import { deletedKeys, merge } from '../../machines/state/kv/scan.ts';
import { LIVE, type Span } from '../../machines/state/kv/tables.ts';
import { BorrowedBytes } from '../storage/state/borrowed-bytes.ts';
import type { StateStore } from '../storage/state/state-store.ts';
import type { SpilledRecord } from './record-spill.ts';

/** What one step looks at: little enough that other requests are not held up. */
export const STEP_BYTES = 512 * 1024;
/** What looking at a key counts for, beyond its record. */
export const KEY_COST_BYTES = 256;

/** This peer can no longer read the range, though another attempt may. */
export class RangeLostError extends Error {
  readonly code = 'range-lost';
}

/** Takes one record, which it must not keep. It returns true to end the step before that key. */
export type Visitor = (record: BorrowedBytes) => boolean | undefined;

export class Cursor {
  readonly span: Span;
  /** A journal position. */
  readonly moment: number;
  /** It has been given its records from the journal below this position. */
  spilledTo: number;
  failure: RangeLostError | undefined;
  readonly #store: StateStore;
  /** The records of its moment that history has dropped. */
  readonly #spilled = new Map<Key, SpilledRecord>();
  readonly #spilledKeys: Key[] = [];
  #isSorted = true;

  constructor(store: StateStore, span: Span, moment: number) {
    this.#store = store;
    this.span = span;
    this.moment = this.spilledTo = moment;
  }

  /** It may be given one twice, if the first compaction was undone. */
  keep(key: Key, record: SpilledRecord): void {
    if (!this.#spilled.has(key)) this.#spilledKeys.push(key);
    this.#spilled.set(key, record);
    this.#isSorted = false;
  }

  /** History has dropped records that it may need, which the store retains until they are copied. */
  get isBehind(): boolean {
    const { journal, oldestRetained } = this.#store;
    return !this.failure && oldestRetained <= this.spilledTo && this.spilledTo < journal.first;
  }

  /** The key's record, if it existed. */
  get(key: Key): KeyRecord | undefined {
    const position = this.#position();
    const record = this.#spilled.get(key)?.read() ?? recordAt(this.#store, key, position);
    return record && sinceOf(record) <= this.moment && isLive(record) ? record : undefined;
  }

  /** Visits one step's worth of records, from one end of `span`. Returns what is left, if anything. */
  read(span: Span, descending: boolean, visit: Visitor): Span | undefined {
    const borrowed = new BorrowedBytes();
    let bytes = 0;
    for (const storeKey of this.#storeKeys(span, descending)) {
      const exists = bytes < STEP_BYTES && this.#borrow(storeKey, borrowed);
      if (bytes >= STEP_BYTES || (exists && visit(borrowed))) {
        const key = storeKey.slice(LIVE.length);
        return descending ? { ...span, to: `${key}\0` } : { ...span, from: key };
      }
      bytes += KEY_COST_BYTES + (exists ? borrowed.end - borrowed.start : storeKey.length);
    }
    return undefined;
  }

  /** Visits its records in steps. Returns what was left when `visit` ended the reading, if it did. */
  *readAll(descending: boolean, visit: Visitor): Generator<undefined, Span | undefined> {
    let isStopped = false;
    const watched: Visitor = (record) => {
      isStopped = visit(record) === true;
      return isStopped;
    };
    for (let span: Span | undefined = this.span; ; yield) {
      span = this.read(span, descending, watched);
      if (!span || isStopped) return span;
    }
  }

  /** Most keys have not changed since the moment, and are read where they lie. */
  #borrow(storeKey: string, borrowed: BorrowedBytes): boolean {
    const isFound = this.#store.borrow(storeKey, borrowed);
    if (isFound && sinceOf(borrowed.bytes, borrowed.start) <= this.moment) return true;
    const record = this.get(storeKey.slice(LIVE.length));
    if (record) borrowed.set(record);
    return record !== undefined;
  }

  /** Of the keys that may have existed. The store's own strings cost least to look up. */
  #storeKeys(span: Span, descending: boolean): Iterable<string> {
    const store = this.#store;
    const position = this.#position();
    const order = descending ? 'descending' : 'ascending';
    const live = store.keys(LIVE + span.from, LIVE + span.to, order);
    if (this.moment === store.journal.next) return live;
    const deleted = deletedKeys(store, span, position, descending);
    const others = merge(this.#spilledIn(span, descending), deleted, descending);
    return merge(live, storeKeysOf(others), descending);
  }

  /** The nearest to its moment that history has. A key that changed in between has been spilled. */
  #position(): number {
    const { first } = this.#store.journal;
    if (this.failure) throw this.failure;
    if (first > this.spilledTo) {
      throw new RangeLostError('this peer took in a snapshot while it read the range: ask again');
    }
    return Math.max(first, this.moment);
  }

  *#spilledIn({ from, to }: Span, descending: boolean): Generator<Key, undefined> {
    const keys = this.#spilledKeys;
    if (!this.#isSorted) keys.sort();
    this.#isSorted = true;
    const low = bisect(keys.length, (i) => (keys[i] as Key) < from);
    const high = bisect(keys.length, (i) => (keys[i] as Key) < to);
    for (let step = 0; step < high - low; step++) {
      yield keys[descending ? high - 1 - step : low + step] as Key;
    }
  }
}

function* storeKeysOf(keys: Iterable<Key>): Generator<string, undefined> {
  for (const key of keys) yield LIVE + key;
}
