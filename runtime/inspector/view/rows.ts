/** Which steps make the rows of the sequence diagram. */
import { isCut } from './overview.ts';
import type { Entry } from './timeline.ts';
import { type Topic, topicOf } from './topics.ts';

export interface Filter {
  /** Heartbeats that are not among them are counted rather than hidden. */
  readonly topics: ReadonlySet<Topic>;
  /** Timers, clients' calls, and messages between the roles of one peer. */
  readonly showsLocal: boolean;
  /** Only what this peer sends, receives or does. */
  readonly seat?: number;
}

/** Fewer heartbeats than this between two other messages would only break up the story. */
const MIN_FOLDED = 8;

export type Row = { readonly entry: Entry } | { readonly heartbeats: number };

export function isShown(entry: Entry, filter: Filter): boolean {
  const { event } = entry.step;
  if (event?.kind === 'fault') return true;
  if (!concerns(entry, filter.seat)) return false;
  if (entry.became !== undefined && filter.topics.has('election')) return true;
  if (event === undefined) return false;
  if (!('type' in event)) return filter.showsLocal;
  if (!filter.topics.has(topicOf(event.type))) return false;
  return event.from === event.to ? filter.showsLocal : isOnlyRecord(entry);
}

/** The last `count` rows that end with the entry at `last`. */
export function rowsThrough(
  entries: readonly Entry[],
  last: number,
  count: number,
  filter: Filter,
): Row[] {
  const rows: Row[] = [];
  let heartbeats = 0;
  for (let place = last; place >= 0 && rows.length < count; place--) {
    const entry = entries[place] as Entry;
    if (!isShown(entry, filter)) {
      if (isHeartbeat(entry) && concerns(entry, filter.seat)) heartbeats++;
      continue;
    }
    if (heartbeats >= (rows.length === 0 ? 1 : MIN_FOLDED)) rows.push({ heartbeats });
    heartbeats = 0;
    rows.push({ entry });
  }
  if (heartbeats > 0) rows.push({ heartbeats });
  return rows.slice(0, count).reverse();
}

/** A message that was sent on a cut link, or to a peer that was down. */
export function isLost({ step: { event }, world }: Entry): boolean {
  if (event?.kind !== 'send') return event?.kind === 'drop';
  return isCut(world, event.from, event.to) || world.peers[event.to]?.isDown === true;
}

/** A message is drawn as it arrives, unless its arrival will not be seen. */
function isOnlyRecord(entry: Entry): boolean {
  const { event } = entry.step;
  return event?.kind !== 'send' || isLost(entry) || !(event.to in entry.world.peers);
}

function isHeartbeat(entry: Entry): boolean {
  const { event } = entry.step;
  if (!event || !('type' in event)) return false;
  return (
    event.type === 'commit' && event.from !== event.to && !isLost(entry) && isOnlyRecord(entry)
  );
}

function concerns({ step }: Entry, seat: number | undefined): boolean {
  if (seat === undefined || step.seat === seat) return true;
  const { event } = step;
  return event !== undefined && 'type' in event && (event.from === seat || event.to === seat);
}
