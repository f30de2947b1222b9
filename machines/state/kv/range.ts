/** Reading one key, or a page of a range, now or as of an earlier revision. */
import { compareBytes } from './bytes.ts';
import type { Entry, Key, RangeRequest, RangeResult, SortTarget } from './commands.ts';
import { KvError } from './errors.ts';
import type { View } from './head.ts';
import { momentOf, recordAt } from './history.ts';
import { atMost, MAX_PAGE_BYTES, MAX_SORTED_BYTES, SETTINGS_FEATURE_LEVEL } from './limits.ts';
import {
  createRevisionOf,
  entryOf,
  isLive,
  type KeyRecord,
  modRevisionOf,
  valueIn,
  versionOf,
} from './record.ts';
import { ResultSize } from './result-size.ts';
import { countAt, type Found, isCheaperToScan, scan } from './scan.ts';
import { type Span, spanOf } from './tables.ts';

type Rank = number | Uint8Array;

export const RANKS: Record<Exclude<SortTarget, 'key'>, (record: KeyRecord) => Rank> = {
  version: versionOf,
  createRevision: createRevisionOf,
  modRevision: modRevisionOf,
  value: (record) => valueIn(record).slice(),
};

export function range(view: View, request: RangeRequest): RangeResult {
  const moment = momentOf(view, request.revision);
  return request.end ? readMany(view, request, moment) : readOne(view, request, moment);
}

function readOne({ store, head }: View, request: RangeRequest, moment: number): RangeResult {
  const record = recordAt(store, request.key, moment);
  const exists = record !== undefined && isLive(record);
  const wanted = exists && !request.countOnly && passesFilters(record, request);
  return {
    revision: head.revision,
    entries: wanted ? [entryOf(request.key, record, request.keysOnly)] : [],
    more: false,
    count: Number(request.skipCount ? wanted : exists),
  };
}

function readMany(view: View, request: RangeRequest, moment: number): RangeResult {
  const limit = atMost(Infinity, request.limit);
  const entries: Entry[] = [];
  const maxBytes = request.whole ? Infinity : atMost(MAX_PAGE_BYTES, request.maxBytes);
  const size = new ResultSize(view.store);
  let more = false;
  // A record shares its buffer with those read around it, which an entry would keep alive.
  const skipsRecords = isFiltered(request) || moment < view.store.journal.next;
  for (const { key, record } of request.countOnly ? [] : inOrder(view, request, moment)) {
    if (!passesFilters(record, request)) continue;
    more = entries.length === limit || size.bytes >= maxBytes;
    if (more) break;
    const entry = entryOf(
      key,
      skipsRecords && !request.keysOnly ? record.slice() : record,
      request.keysOnly,
    );
    entries.push(entry);
    size.add(entry);
  }
  const count = request.skipCount ? entries.length : countKeys(view, spanOf(request), moment);
  return { revision: view.head.revision, entries, more, count };
}

function countKeys(view: View, span: Span, moment: number): number {
  // The two ways differ in their visits, and so in which transactions they refuse.
  if (view.store.featureLevel < SETTINGS_FEATURE_LEVEL || !isCheaperToScan(view, span, moment)) {
    return countAt(view, span, moment);
  }
  let count = 0;
  for (const _ of scan(view, span, moment)) count++;
  return count;
}

function inOrder(view: View, request: RangeRequest, moment: number): Iterable<Found> {
  const { sortBy = 'key', descending } = request;
  if (sortBy === 'key') return scan(view, spanOf(request), moment, descending);
  return sorted(view, request, moment, RANKS[sortBy]);
}

/** It holds only what it sorts by, since all the records together may not fit in memory. */
function* sorted(
  view: View,
  request: RangeRequest,
  moment: number,
  rankOf: (record: KeyRecord) => Rank,
): Generator<Found> {
  const ranked: { key: Key; rank: Rank }[] = [];
  let bytes = 0;
  for (const { key, record } of scan(view, spanOf(request), moment)) {
    if (!passesFilters(record, request)) continue;
    if (request.sortBy === 'value') bytes += record.length;
    if (bytes > MAX_SORTED_BYTES) {
      throw new KvError(
        'result-too-large',
        `the range holds over ${MAX_SORTED_BYTES} bytes, too much to sort by value: use a smaller one`,
      );
    }
    ranked.push({ key, rank: rankOf(record) });
  }
  // The sort is stable, so ties are in ascending order of key whichever way it goes.
  const sign = request.descending ? -1 : 1;
  ranked.sort((a, b) => sign * compareRanks(a.rank, b.rank));
  for (const { key } of ranked)
    yield { key, record: recordAt(view.store, key, moment) as KeyRecord };
}

function compareRanks(a: Rank, b: Rank): number {
  return typeof a === 'number' ? a - (b as number) : compareBytes(a, b as Uint8Array);
}

export function passesFilters(record: KeyRecord, request: RangeRequest, at = 0): boolean {
  return (
    isBetween(modRevisionOf(record, at), request.minModRevision, request.maxModRevision) &&
    isBetween(createRevisionOf(record, at), request.minCreateRevision, request.maxCreateRevision)
  );
}

export function isFiltered(request: RangeRequest): boolean {
  const { minModRevision, maxModRevision, minCreateRevision, maxCreateRevision } = request;
  return Boolean(minModRevision || maxModRevision || minCreateRevision || maxCreateRevision);
}

function isBetween(revision: number, min = 0, max = 0): boolean {
  return revision >= min && (max === 0 || revision <= max);
}
