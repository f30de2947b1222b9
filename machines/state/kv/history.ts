/**
 * History is an undo log: each change appends to the journal the record that it replaced. So a
 * journal position names both a change and the moment just before it, and a key's records form
 * a chain that leads from the tables back through the journal.
 */
import { invariant } from '../../invariant.ts';
import type { JournalReader, StoreReader } from '../state-machine.ts';
import type { Key } from './commands.ts';
import { KvError } from './errors.ts';
import { countRevisions, gapAround, readGaps } from './gaps.ts';
import type { View } from './head.ts';
import { SETTINGS_FEATURE_LEVEL } from './limits.ts';
import {
  depthOf,
  type KeyRecord,
  keyOf,
  type Links,
  modRevisionOf,
  sinceOf,
  skipOf,
} from './record.ts';
import { tombstoneInRuns } from './runs.ts';
import { LIVE, TOMBSTONES } from './tables.ts';

/** An empty store is at revision 1. */
export const FIRST_CHANGE_REVISION = 2;
/** About as much history as a peer has in memory, so that a write seldom waits for the disk. */
const RECENT_BYTES = 8 * 2 ** 20;

/**
 * The links for the child of `parent`, which lies at `position`. As in a Fenwick tree, the skip
 * spans the largest power of two that divides the depth. That takes under one look into the journal
 * on average, and lets `recordAt` cross n records in O(log² n) steps.
 */
export function linksAfter(store: StoreReader, parent: KeyRecord, position: number): Links {
  const { journal } = store;
  const horizon = horizonOf(store);
  const depth = depthOf(parent) + 1;
  let skip = position;
  for (let rest = depth; rest % 2 === 0 && skip >= horizon; rest /= 2) {
    skip = skipOf(skip === position ? parent : journal.at(skip));
  }
  return { since: position + 1, depth, skip };
}

/** The oldest position that a write looks at. Any ancestor will do for a skip, so it can stop there. */
function horizonOf({ journal, featureLevel }: StoreReader): number {
  if (journal.bytes <= RECENT_BYTES || featureLevel < SETTINGS_FEATURE_LEVEL) return journal.first;
  return journal.next - Math.ceil(RECENT_BYTES / meanEntryBytes(journal));
}

export function meanEntryBytes({ bytes, first, next }: JournalReader): number {
  return bytes / Math.max(next - first, 1);
}

/** The state of `key` just before the change at `position`. It may be that of an absent key. */
export function recordAt(store: StoreReader, key: Key, position: number): KeyRecord | undefined {
  let record = latestRecord(store, key);
  while (record !== undefined && sinceOf(record) > position) {
    record = stepBack(store.journal, record, position);
  }
  return record;
}

/**
 * The record that the change at `position`, a change to `key`, wrote. `trail` keeps the records
 * passed on the way, newest first, so that a search for the key's next change starts close to it.
 */
export function recordWrittenAt(
  store: StoreReader,
  key: Key,
  position: number,
  trail: KeyRecord[] = [],
): KeyRecord {
  let record = trail.pop() ?? latestRecord(store, key);
  while (record !== undefined && sinceOf(record) <= position) record = trail.pop();
  invariant(record, 'every change is in the chain of its key');
  trail.push(record);
  while (sinceOf(record) > position + 1) {
    record = stepBack(store.journal, record, position + 1);
    trail.push(record);
  }
  return record;
}

function latestRecord(store: StoreReader, key: Key): KeyRecord | undefined {
  return store.get(LIVE + key) ?? store.get(TOMBSTONES + key) ?? tombstoneInRuns(store, key);
}

/** The further of the record's two links that does not overshoot the state at `position`. */
function stepBack(journal: JournalReader, record: KeyRecord, position: number): KeyRecord {
  const skip = skipOf(record);
  return journal.at(skip >= position ? skip : sinceOf(record) - 1);
}

export function revisionAt(store: StoreReader, position: number): number {
  return modRevisionOf(recordWrittenAt(store, keyOf(store.journal.at(position)), position));
}

/** The position of the first change at or after `revision`. */
export function positionOf({ store, head }: View, revision: number): number {
  const { first, next } = store.journal;
  const oldest = Math.max(head.compactRevision, FIRST_CHANGE_REVISION);
  if (revision > head.revision) return next;
  if (revision <= oldest) return first;

  // Every revision that counts has a change, so the bounds meet at once unless some have several.
  const gaps = readGaps(store);
  let low = first + countRevisions(gaps, oldest, revision);
  let high = next - countRevisions(gaps, revision, head.revision + 1);
  // Most readers are near the head, so the search gallops back from there before it bisects.
  for (let stride = 1; low < high; stride *= 2) {
    const probe = Math.max(high - stride, Math.floor((low + high) / 2));
    if (revisionAt(store, probe) >= revision) high = probe;
    else low = probe + 1;
  }
  return low;
}

export function requireReadable({ store, head }: View, revision: number): void {
  if (revision > head.revision) {
    throw new KvError(
      'future-revision',
      `revision ${revision} is in the future: use ${head.revision} or an earlier one`,
    );
  }
  // A compaction may have dropped the latest revision's events, but never its state.
  if (revision < Math.min(head.compactRevision, head.revision)) {
    throw new KvError(
      'compacted',
      `revision ${revision} has been compacted: use ${head.compactRevision} or a later one`,
    );
  }
  const gap = gapAround(readGaps(store), revision);
  if (gap) {
    throw new KvError(
      'compacted',
      `revision ${revision} was skipped when the cluster was restored: use ${gap.to} or a later one`,
    );
  }
}

/** The position at which the store was as of `revision`, where nothing or 0 means now. */
export function momentOf(view: View, revision: number | undefined): number {
  if (!revision) return view.store.journal.next;
  requireReadable(view, revision);
  return positionOf(view, revision + 1);
}
