/** Counts the keys of a range at a past revision, in steps. */
import { readHead } from '../../machines/state/kv/head.ts';
import { recordAt } from '../../machines/state/kv/history.ts';
import { isInSpan, isLive, keyOf, sinceOf } from '../../machines/state/kv/record.ts';
import { isCheaperToScan } from '../../machines/state/kv/scan.ts';
import { countIn, LIVE } from '../../machines/state/kv/tables.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { type Cursor, KEY_COST_BYTES, STEP_BYTES } from './cursor.ts';

export function* countKeys(store: StoreReader, cursor: Cursor): Generator<undefined, number> {
  const scans = isCheaperToScan({ store, head: readHead(store) }, cursor.span, cursor.moment);
  return (scans ? undefined : yield* byHistory(store, cursor)) ?? (yield* byScan(cursor));
}

/** Corrects the present count by the keys that have changed since, unless compaction overtakes it. */
function* byHistory(
  store: StoreReader,
  { span, moment }: Cursor,
): Generator<undefined, number | undefined> {
  const { journal } = store;
  const present = journal.next;
  let count = countIn(store, LIVE, span);
  let bytes = 0;
  for (let position = moment; position < present; position++) {
    if (position < journal.first) return undefined;
    const record = journal.at(position);
    bytes += record.length;
    if (sinceOf(record) <= moment && isInSpan(record, span)) {
      const later = recordAt(store, keyOf(record), present);
      count += Number(isLive(record)) - Number(later !== undefined && isLive(later));
      bytes += KEY_COST_BYTES + (later?.length ?? 0);
    }
    if (bytes < STEP_BYTES) continue;
    bytes = 0;
    yield;
  }
  return count;
}

function* byScan(cursor: Cursor): Generator<undefined, number> {
  let count = 0;
  yield* cursor.readAll(false, () => void count++);
  return count;
}
