/** Forgetting history, on request or to keep it within its bounds. */
import type { CompactRequest, Revised } from './commands.ts';
import { KvError } from './errors.ts';
import { countRevisions, readGaps, revisionAfter, revisionBefore } from './gaps.ts';
import { positionOf, requireReadable, revisionAt } from './history.ts';
import { keyOf, sinceOf } from './record.ts';
import { countIn, EVERYTHING, TOMBSTONES } from './tables.ts';
import type { Writer } from './writer.ts';

/** Cutting a little below the bound spares most writes from compacting, and keeps each cut short. */
const KEPT_FRACTION = 63 / 64;

export function compact(writer: Writer, { revision }: CompactRequest): Revised {
  const { head } = writer;
  if (revision <= head.compactRevision) {
    throw new KvError(
      'compacted',
      `history is already compacted to revision ${head.compactRevision}: name a later one`,
    );
  }
  requireReadable(writer, revision);
  forgetBefore(writer, revision);
  return { revision: head.revision };
}

/** Brings history within its bounds, except that the latest revision always stays. */
export function boundHistory(writer: Writer): void {
  const { store, head } = writer;
  let oldest = head.compactRevision;
  if (head.revision - oldest >= head.historyRevisions) {
    const gaps = readGaps(store);
    if (countRevisions(gaps, oldest + 1, head.revision + 1) >= head.historyRevisions) {
      const kept = Math.ceil(head.historyRevisions * KEPT_FRACTION);
      oldest = revisionBefore(gaps, head.revision, kept - 1);
    }
  }
  if (store.journal.bytes > head.historyBytes) {
    let excess = store.journal.bytes - head.historyBytes * KEPT_FRACTION;
    let cut = store.journal.first;
    while (excess > 0) excess -= store.journal.at(cut++).length;
    const firstKept = revisionAfter(readGaps(store), revisionAt(store, cut - 1));
    oldest = Math.max(oldest, Math.min(firstKept, head.revision));
  }
  if (oldest > head.compactRevision) forgetBefore(writer, oldest);
}

function forgetBefore(writer: Writer, revision: number): void {
  const { store, head } = writer;
  const cut = positionOf(writer, revision);
  if (countIn(store, TOMBSTONES, EVERYTHING) > 0) {
    for (let position = store.journal.first; position < cut; position++) {
      const storeKey = TOMBSTONES + keyOf(store.journal.at(position));
      const tombstone = store.get(storeKey);
      if (tombstone !== undefined && sinceOf(tombstone) <= cut) store.delete(storeKey);
    }
  }
  store.journal.truncate(cut);
  head.compactRevision = revision;
}
