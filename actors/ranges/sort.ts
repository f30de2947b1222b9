/** Sorts a range by something other than its keys, in steps. It holds no values. */
import { compareBytes, readString } from '../../machines/state/kv/bytes.ts';
import type { Key, RangeRequest, SortTarget } from '../../machines/state/kv/commands.ts';
import { passesFilters, RANKS } from '../../machines/state/kv/range.ts';
import { type KeyRecord, keyOf, valueIn } from '../../machines/state/kv/record.ts';
import type { Span } from '../../machines/state/kv/tables.ts';
import { type Cursor, STEP_BYTES } from './cursor.ts';

/** Values that begin with so many of the same bytes are read again to be compared. */
const PREFIX_BYTES = 64;
const COMPARISON_COST_BYTES = 16;

interface Ranked {
  readonly key: Key;
  readonly rank: number | string;
}

export class Sort {
  readonly #cursor: Cursor;
  readonly #request: RangeRequest;
  readonly #target: Exclude<SortTarget, 'key'>;
  #workBytes = 0;

  constructor(cursor: Cursor, request: RangeRequest, target: Exclude<SortTarget, 'key'>) {
    this.#cursor = cursor;
    this.#request = request;
    this.#target = target;
  }

  /** The first `most` keys that pass the filters. Ties are in ascending order of key. */
  *keys(most: number): Generator<undefined, Key[]> {
    let lists: Ranked[][] = [];
    for (let span: Span | undefined = this.#cursor.span; span; ) {
      const ranked: Ranked[] = [];
      span = this.#cursor.read(span, false, (borrowed) => {
        const record = borrowed.view();
        if (!passesFilters(record, this.#request)) return;
        ranked.push({ key: keyOf(record), rank: this.#rankOf(record) });
      });
      lists.push(ranked.sort((a, b) => this.#compare(a, b)).slice(0, most));
      if (span) yield;
    }
    while (lists.length > 1) {
      const merged: Ranked[][] = [];
      for (let i = 0; i < lists.length; i += 2) {
        merged.push(yield* this.#merge(lists[i] as Ranked[], lists[i + 1] ?? [], most));
      }
      lists = merged;
    }
    return (lists[0] as Ranked[]).map(({ key }) => key);
  }

  *#merge(earlier: Ranked[], later: Ranked[], most: number): Generator<undefined, Ranked[]> {
    const merged: Ranked[] = [];
    for (let i = 0; merged.length < Math.min(most, earlier.length + later.length); ) {
      const a = earlier[i];
      const b = later[merged.length - i];
      const next = !b || (a && this.#compare(a, b) <= 0) ? earlier[i++] : b;
      merged.push(next as Ranked);
      if (this.#workBytes < STEP_BYTES) continue;
      this.#workBytes = 0;
      yield;
    }
    return merged;
  }

  #rankOf(record: KeyRecord): Ranked['rank'] {
    if (this.#target !== 'value') return RANKS[this.#target](record) as number;
    const value = valueIn(record);
    return readString(value, 0, Math.min(value.length, PREFIX_BYTES));
  }

  #compare(a: Ranked, b: Ranked): number {
    const sign = this.#request.descending ? -1 : 1;
    this.#workBytes += COMPARISON_COST_BYTES;
    if (a.rank !== b.rank) return a.rank < b.rank ? -sign : sign;
    if (typeof a.rank === 'number' || a.rank.length < PREFIX_BYTES) return 0;
    return sign * compareBytes(this.#valueOf(a), this.#valueOf(b));
  }

  #valueOf({ key }: Ranked): Uint8Array {
    const record = this.#cursor.get(key) as KeyRecord;
    this.#workBytes += record.length;
    return valueIn(record);
  }
}
