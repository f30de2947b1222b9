/** Forgetting history, on request or to keep it within its bounds. */
import type { StoreReader } from '../state-machine.ts';
import { readUint48, UINT48_BYTES, writeUint48 } from './bytes.ts';
import type { CompactRequest, Revised } from './commands.ts';
import { KvError } from './errors.ts';
import { countRevisions, readGaps, revisionAfter, revisionBefore } from './gaps.ts';
import type { View } from './head.ts';
import { meanEntryBytes, positionOf, requireReadable, revisionAt } from './history.ts';
import { DEFAULT_SETTINGS, maxTombstones, SETTINGS_FEATURE_LEVEL } from './limits.ts';
import { keyOf, sinceOf } from './record.ts';
import { readRuns, writeRuns } from './runs.ts';
import { CLIENT_COMPACTION, countIn, EVERYTHING, storeKeysIn, TOMBSTONES } from './tables.ts';
import type { Writer } from './writer.ts';

/** Cutting a little below the bound spares most writes from compacting, and keeps each cut short. */
const KEPT_FRACTION = 63 / 64;
/** From here on, tombstones may be deleted in the order of their keys. */
const LISTING_FEATURE_LEVEL = 2;
/** Reading this much history costs about as much as looking at one tombstone. */
const BYTES_PER_LOOK = 1024;

/** Of the latest revision, when a compaction names it. */
const MAX_KEPT_EVENT_BYTES = 8 * 2 ** 20;

/** The most that etcd advises. A cluster with no quota must not fill its disk with history. */
const MAX_COUNTED_QUOTA_BYTES = 8 * 2 ** 30;

export function compact(writer: Writer, { revision }: CompactRequest): Revised {
  const { store, head } = writer;
  // A client that compacts for itself is refused only for what clients have done.
  const isTracked = store.featureLevel >= SETTINGS_FEATURE_LEVEL;
  if (revision <= (isTracked ? head.requestedCompaction : head.compactRevision)) {
    throw new KvError(
      'compacted',
      `history is already compacted to revision ${head.compactRevision}: name a later one`,
    );
  }
  head.requestedCompaction = revision;
  if (isTracked) {
    const row = new Uint8Array(UINT48_BYTES);
    writeUint48(row, 0, head.revision);
    store.put(CLIENT_COMPACTION, row);
  }
  return autoCompact(writer, { revision });
}

export function autoCompact(writer: Writer, { revision }: Revised): Revised {
  const { store, head } = writer;
  if (revision < head.compactRevision) return { revision: head.revision };
  requireReadable(writer, revision);
  if (revision === head.revision && isLatestLarge(writer)) {
    store.onCompaction?.(revision + 1, head.revision);
    forgetBefore(writer, revision + 1);
  } else if (revision > head.compactRevision) forgetBefore(writer, revision);
  return { revision: head.revision };
}

/**
 * A revision's events hold the values that it replaced. Kept, they would hold all the space of a
 * large delete after a compaction at that very revision, which is how people ask for it back.
 */
function isLatestLarge(writer: Writer): boolean {
  const { journal, featureLevel } = writer.store;
  if (featureLevel < SETTINGS_FEATURE_LEVEL || journal.bytes <= MAX_KEPT_EVENT_BYTES) return false;
  let bytes = 0;
  for (
    let position = positionOf(writer, writer.head.revision);
    position < journal.next;
    position++
  ) {
    bytes += journal.at(position).length;
    if (bytes > MAX_KEPT_EVENT_BYTES) return true;
  }
  return false;
}

/** Brings history within its bounds, except that the latest revision always stays. */
export function boundHistory(writer: Writer): void {
  const { store, head } = writer;
  let oldest = head.compactRevision;
  if (head.historyRevisions > 0 && head.revision - oldest >= head.historyRevisions) {
    const gaps = readGaps(store);
    if (countRevisions(gaps, oldest + 1, head.revision + 1) >= head.historyRevisions) {
      const kept = Math.ceil(head.historyRevisions * KEPT_FRACTION);
      oldest = revisionBefore(gaps, head.revision, kept - 1);
    }
  }
  if (store.journal.bytes > head.historyBytes) {
    const most = allowedBytes(writer);
    if (store.journal.bytes > most) {
      const excess = store.journal.bytes - most * KEPT_FRACTION;
      oldest = Math.max(oldest, revisionFrom(writer, store.journal.positionAfter(excess)));
    }
  }
  if (oldest <= head.compactRevision) return;
  store.onCompaction?.(oldest, head.revision);
  forgetBefore(writer, oldest);
}

/**
 * A client that compacts for itself gets what it would from etcd: all that the data leaves of the
 * quota. That ends once history no longer holds its last compaction, as when it has aged. A bound
 * that the operator chose always holds.
 */
function allowedBytes({ store, head }: View): number {
  const { historyBytes, quotaBytes, liveBytes, compactRevision } = head;
  const row = historyBytes === DEFAULT_SETTINGS.historyBytes && store.get(CLIENT_COMPACTION);
  const isClientCompacting = row && readUint48(row, 0) >= compactRevision;
  if (!isClientCompacting) return historyBytes;
  return Math.max(historyBytes, Math.min(quotaBytes, MAX_COUNTED_QUOTA_BYTES) - liveBytes);
}

/** One short cut for each command that may delete, until the tombstones are few enough. */
export function boundTombstones(writer: Writer): void {
  const { store, head } = writer;
  const { first, next } = store.journal;
  const most = maxTombstones(head.historyBytes);
  if (next - first <= most || store.featureLevel < SETTINGS_FEATURE_LEVEL) return;
  if (countIn(store, TOMBSTONES, EVERYTHING) <= maxTombstones(allowedBytes(writer))) return;
  const cut = first + Math.ceil((next - first) * (1 - KEPT_FRACTION));
  autoCompact(writer, { revision: revisionFrom(writer, cut) });
}

/** The first revision with no change before `position`, or else the latest. */
function revisionFrom({ store, head }: Writer, position: number): number {
  return Math.min(revisionAfter(readGaps(store), revisionAt(store, position - 1)), head.revision);
}

function forgetBefore(writer: Writer, revision: number): void {
  const { store, head } = writer;
  const cut = positionOf(writer, revision);
  for (const storeKey of tombstonesToCheck(store, cut)) {
    const tombstone = store.get(storeKey);
    if (tombstone !== undefined && sinceOf(tombstone) <= cut) store.delete(storeKey);
  }
  const runs = readRuns(store);
  const kept = runs.filter(({ end }) => end > cut);
  if (kept.length < runs.length) writeRuns(store, kept);
  store.journal.truncate(cut);
  head.compactRevision = revision;
}

/**
 * Either list has all that a cut leaves needless, and the first reads no history. They differ in
 * order, and so in the digest.
 */
function* tombstonesToCheck(store: StoreReader, cut: number): Generator<string> {
  const { journal } = store;
  const count = countIn(store, TOMBSTONES, EVERYTHING);
  if (count === 0) return;
  const looks = (cut - journal.first) * (1 + meanEntryBytes(journal) / BYTES_PER_LOOK);
  if (store.featureLevel >= LISTING_FEATURE_LEVEL && count <= looks) {
    yield* storeKeysIn(store, TOMBSTONES, EVERYTHING);
    return;
  }
  for (let position = journal.first; position < cut; position++) {
    yield TOMBSTONES + keyOf(journal.at(position));
  }
}
