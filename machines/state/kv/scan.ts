/** The keys of a span as they were at one moment, which is a journal position. */
import type { StoreReader } from '../state-machine.ts';
import type { Key } from './commands.ts';
import type { View } from './head.ts';
import { meanEntryBytes, recordAt } from './history.ts';
import { BYTES_PER_VISIT } from './limits.ts';
import { isInSpan, isLive, type KeyRecord, keyOf, sinceOf } from './record.ts';
import { keysInRun, readRuns } from './runs.ts';
import { countIn, keysIn, LIVE, type Span, TOMBSTONES } from './tables.ts';

export interface Found {
  readonly key: Key;
  readonly record: KeyRecord;
}

export function* scan(
  { store, visit }: View,
  span: Span,
  moment: number,
  descending = false,
): Generator<Found> {
  for (const key of candidates(store, span, moment, descending)) {
    const record = recordAt(store, key, moment);
    visit?.(1 + Math.floor((record?.length ?? 0) / BYTES_PER_VISIT));
    if (record !== undefined && isLive(record)) yield { key, record };
  }
}

/** The keys that may have existed at the moment. */
function candidates(
  store: StoreReader,
  span: Span,
  moment: number,
  descending: boolean,
): Iterable<Key> {
  const { from, to } = span;
  const isOneKey = to.length === from.length + 1 && to === `${from}\0`;
  // A look-up costs far less than a search of the keys in order.
  if (isOneKey && moment === store.journal.next) return store.get(LIVE + from) ? [from] : [];
  const live = keysIn(store, LIVE, span, descending);
  if (moment === store.journal.next) return live;
  return merge(live, deletedKeys(store, span, moment, descending), descending);
}

/** The keys that may have been deleted since the moment. */
export function deletedKeys(
  store: StoreReader,
  span: Span,
  moment: number,
  descending: boolean,
): Generator<Key, undefined> {
  let keys = keysIn(store, TOMBSTONES, span, descending);
  for (const run of readRuns(store)) {
    if (run.end <= moment) break;
    keys = merge(keys, keysInRun(store.journal, run, span, descending), descending);
  }
  return keys;
}

/** Whether the keys of the span are less to read than the history since the moment. */
export function isCheaperToScan({ store, head }: View, span: Span, moment: number): boolean {
  const { journal } = store;
  if (moment === journal.next) return false;
  const keys = countIn(store, LIVE, span) + countIn(store, TOMBSTONES, span);
  const keyBytes = head.liveBytes / Math.max(head.items, 1) + BYTES_PER_VISIT;
  return keys * keyBytes < (journal.next - moment) * meanEntryBytes(journal);
}

/** Corrects the present count by the keys that have changed since. */
export function countAt({ store, visit }: View, span: Span, moment: number): number {
  visit?.(store.journal.next - moment);
  let count = countIn(store, LIVE, span);
  for (let position = moment; position < store.journal.next; position++) {
    const record = store.journal.at(position);
    const isStateAtMoment = sinceOf(record) <= moment;
    if (!isStateAtMoment || !isInSpan(record, span)) continue;
    if (isLive(record)) count++;
    if (store.get(LIVE + keyOf(record)) !== undefined) count--;
  }
  return count;
}

/** A key that is in both is given once. */
export function* merge(
  some: Iterable<Key>,
  others: Iterator<Key, undefined>,
  descending: boolean,
): Generator<Key, undefined> {
  let other = others.next().value;
  for (const key of some) {
    for (; other !== undefined && other < key !== descending; other = others.next().value) {
      if (other !== key) yield other;
    }
    if (other === key) other = others.next().value;
    yield key;
  }
  for (; other !== undefined; other = others.next().value) yield other;
}
