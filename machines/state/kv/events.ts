/** Reads history as events, for watchers. */
import type { EventsRequest, EventsResult, Key, KvEvent } from './commands.ts';
import { gapAround, readGaps, revisionAfter } from './gaps.ts';
import type { View } from './head.ts';
import { positionOf, recordWrittenAt, revisionAt } from './history.ts';
import { atMost, ENTRY_OVERHEAD_BYTES, MAX_PAGE_BYTES, MAX_PAGE_CHANGES } from './limits.ts';
import { entryBytes, entryOf, isInSpan, isLive, type KeyRecord, keyOf } from './record.ts';
import { spanOf } from './tables.ts';

export interface EventsPage extends EventsResult {
  /** The page ends before the revision `next`, whose changes weigh over `maxOverrunBytes`. */
  readonly isNextLarge?: true;
}

/** A page goes on beyond its limits to the end of a revision, but only by `maxOverrunBytes`. */
export function readEvents(
  view: View,
  request: EventsRequest,
  maxOverrunBytes = Infinity,
): EventsPage {
  const { store } = view;
  const { revision, compactRevision } = view.head;
  const from = request.from || revision + 1;
  const events: KvEvent[] = [];
  if (from > revision) return { revision, events, next: from };
  if (from < compactRevision) return { revision, events, next: from, compactRevision };
  const gaps = readGaps(store);
  const gap = gapAround(gaps, from);
  if (gap) return { revision, events, next: from, compactRevision: gap.to };

  const span = spanOf(request);
  const trails = new Map<Key, KeyRecord[]>();
  let room = atMost(MAX_PAGE_BYTES, request.maxBytes);
  let position = positionOf(view, from);
  function lookAtNextChange(): KeyRecord {
    const replaced = store.journal.at(position);
    if (isInSpan(replaced, span)) {
      const key = keyOf(replaced);
      const trail = trails.get(key) ?? [];
      trails.set(key, trail);
      const event = eventOf(key, replaced, recordWrittenAt(store, key, position, trail));
      events.push(event);
      room -= eventBytes(event);
    }
    position++;
    return replaced;
  }

  const end = store.journal.next;
  const enough = Math.min(end, position + atMost(MAX_PAGE_CHANGES, request.maxChanges));
  while (position < enough && room > 0) lookAtNextChange();

  // A watcher that reaches a gap by itself has seen nothing that was lost, and goes on beyond it.
  const last = position === end ? revision : revisionAt(store, position - 1);
  const next = revisionAfter(gaps, last);
  const endOfRevision = positionOf(view, next);
  for (let overrun = 0; position < endOfRevision; overrun += weightOf(lookAtNextChange())) {
    if (overrun <= maxOverrunBytes) continue;
    const earlier = events.filter(({ entry }) => entry.modRevision < last);
    return { revision, events: earlier, next: last, isNextLarge: true };
  }
  return { revision, events, next };
}

/** What it costs to look at a change, by the record that it replaced. */
export function weightOf(replaced: KeyRecord): number {
  return replaced.length + ENTRY_OVERHEAD_BYTES;
}

export function eventBytes({ entry, previous }: KvEvent): number {
  return entryBytes(entry) + (previous ? entryBytes(previous) : 0);
}

export function eventOf(key: Key, replaced: KeyRecord, written: KeyRecord): KvEvent {
  const type = isLive(written) ? 'put' : 'delete';
  const entry = entryOf(key, written);
  return isLive(replaced) ? { type, entry, previous: entryOf(key, replaced) } : { type, entry };
}
