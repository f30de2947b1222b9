/** A machine's timers: a row for each by its id, and an index in the order in which they fire. */
import { briefBytes, NO_BYTES, readUint48, UINT48_BYTES, writeUint48 } from '../kv/bytes.ts';
import type { StampedTime } from '../time/stamp.ts';
import {
  BEYOND_ORDINALS,
  type CountedRows,
  ORDINAL_LENGTH,
  ordinal,
  type RowReader,
  readOrdinal,
} from './rows.ts';

/** Id to due time, serial number and data. */
const TIMERS = 'mt';
/** Due time, serial number and id to nothing. */
const DUE = 'md';
/** A thousand years, which keeps due times within 48 bits. */
export const MAX_DELAY_MS = 2 ** 45;

export interface DueTimer {
  readonly id: string;
  /** In steady time. */
  readonly dueMs: number;
  readonly serial: number;
}

export function setTimer(
  counted: CountedRows,
  time: StampedTime,
  id: string,
  delayMs: number,
  data: Uint8Array,
): void {
  const dueMs =
    delayMs > 0 ? time.latestMs + Math.ceil(Math.min(delayMs, MAX_DELAY_MS)) : time.earliestMs;
  const row = briefBytes(2 * UINT48_BYTES + data.length);
  writeUint48(row, 0, dueMs);
  writeUint48(row, UINT48_BYTES, counted.takeSerial());
  row.set(data, 2 * UINT48_BYTES);
  // Both rows or neither, even if the machine catches the error of a full store.
  replaceTimer(counted, id, row);
  try {
    counted.replace(indexRow(id, row), NO_BYTES);
  } catch (error) {
    counted.replace(TIMERS + id, undefined);
    throw error;
  }
}

/** Gives its data, if it was pending. */
export function removeTimer(counted: CountedRows, id: string): Uint8Array | undefined {
  return replaceTimer(counted, id, undefined)?.subarray(2 * UINT48_BYTES);
}

/** Gives the earlier row, which it takes out of the index. */
function replaceTimer(
  counted: CountedRows,
  id: string,
  row: Uint8Array | undefined,
): Uint8Array | undefined {
  const old = counted.replace(TIMERS + id, row);
  if (old) counted.replace(indexRow(id, old), undefined);
  return old;
}

export function firstTimer(rows: RowReader): DueTimer | undefined {
  const [row] = rows.keys(DUE, DUE + BEYOND_ORDINALS);
  if (row === undefined) return undefined;
  return {
    dueMs: readOrdinal(row, DUE.length),
    serial: readOrdinal(row, DUE.length + ORDINAL_LENGTH),
    id: row.slice(DUE.length + 2 * ORDINAL_LENGTH),
  };
}

function indexRow(id: string, row: Uint8Array): string {
  return DUE + ordinal(readUint48(row, 0)) + ordinal(readUint48(row, UINT48_BYTES)) + id;
}
