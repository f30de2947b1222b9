/** A machine's latest notifications, in a ring of rows, so that a follower can resume at any peer. */
import { type CountedRows, joinParts, type RowReader, splitParts } from './rows.ts';

export const MAX_NOTIFICATIONS = 32_768;
export const MAX_NOTIFICATION_BYTES = 32 * 2 ** 20;

const RING = 'mn';

export function notify({ rows, usage, codec }: CountedRows, topic: string, body: Uint8Array): void {
  const row = joinParts(codec.encode(topic, 'the topic'), body);
  let { first = 0, next = 0, held = 0 } = usage;
  held += row.length;
  while (next - first >= MAX_NOTIFICATIONS || held > MAX_NOTIFICATION_BYTES) {
    held -= (rows.get(rowAt(first)) as Uint8Array).length;
    // In a full ring the new one overwrites it, which spares the store's index two changes.
    if (next - first < MAX_NOTIFICATIONS) rows.delete(rowAt(first));
    first++;
  }
  rows.put(rowAt(next), row);
  usage.first = first;
  usage.next = next + 1;
  usage.held = held;
}

/** The position must be one of those kept. */
export function readNotification(
  rows: RowReader,
  position: number,
): [topic: Uint8Array, body: Uint8Array] {
  return splitParts(rows.get(rowAt(position)) as Uint8Array);
}

function rowAt(position: number): string {
  return RING + (position % MAX_NOTIFICATIONS);
}
