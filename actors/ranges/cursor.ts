/** The keys of a span as they were at one moment, for as long as it is open, whatever is compacted. */
import type { Key } from '../../machines/state/kv/commands.ts';
import { recordAt } from '../../machines/state/kv/history.ts';
import { isLive, type KeyRecord, sinceOf } from '../../machines/state/kv/record.ts';
import { candidates, type Found, merge } from '../../machines/state/kv/scan.ts';
import type { Span } from '../../machines/state/kv/tables.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { bisect } from '../storage/state/key-index.ts';
import type { SpilledRecord } from './record-spill.ts';

/** What one step looks at: little enough that other requests are not held up. */
export const STEP_BYTES = 512 * 1024;
/** What looking at a key counts for, beyond its record. */
export const KEY_COST_BYTES = 256;

/** This peer can no longer read the range, though another attempt may. */
export class RangeLostError extends Error {
  readonly code = 'range-lost';
}

export interface Batch {
  readonly found: Found[];
  /** What is still to be read, if anything. */
  readonly rest?: Span;
}

export class Cursor {
  readonly span: Span;
  /** A journal position. */
  readonly moment: number;
  /** It has been given its records from the journal below this position. */
  spilledTo: number;
  failure: RangeLostError | undefined;
  readonly #store: StoreReader;
  /** The records of its moment that history has dropped. */
  readonly #spilled = new Map<Key, SpilledRecord>();
  readonly #spilledKeys: Key[] = [];
  #isSorted = true;

  constructor(store: StoreReader, span: Span, moment: number) {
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

  /** The key's record, if it existed. */
  get(key: Key): KeyRecord | undefined {
    const position = this.#position();
    const record = this.#spilled.get(key)?.read() ?? recordAt(this.#store, key, position);
    return record && sinceOf(record) <= this.moment && isLive(record) ? record : undefined;
  }

  /** One step's worth of keys, from one end of `span`. */
  read(span: Span, descending: boolean, maxKeys = Infinity): Batch {
    let keys = candidates(this.#store, span, this.#position(), descending);
    if (this.#spilled.size > 0) keys = merge(keys, this.#spilledIn(span, descending), descending);
    const found: Found[] = [];
    let bytes = 0;
    for (const key of keys) {
      if (bytes >= STEP_BYTES || found.length >= maxKeys) {
        return { found, rest: descending ? { ...span, to: `${key}\0` } : { ...span, from: key } };
      }
      const record = this.get(key);
      bytes += KEY_COST_BYTES + (record ?? key).length;
      if (record) found.push({ key, record });
    }
    return { found };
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
