/** A machine's pending effects: a row for each by its id, and the queue that the leader works through. */
import type { StoreReader } from '../state-machine.ts';
import type { ValueCodec } from './plain.ts';
import {
  BEYOND_ORDINALS,
  type CountedRows,
  joinParts,
  ordinal,
  type RowReader,
  readOrdinal,
  splitParts,
} from './rows.ts';

/** Id to Progress. */
const EFFECTS = 'me';
/** Serial number to a label, and the input or the message. */
const QUEUE = 'mq';

export interface EffectLabel {
  readonly id: string;
  readonly name: string;
  readonly series: string | undefined;
  /** With the serial number it makes the idempotency key, which a restored cluster cannot repeat. */
  readonly startedMs: number;
}

/** Of a message for the effect with this serial number. */
export interface MessageLabel {
  readonly to: number;
}

/** How many of the messages that an effect sent under one leader have been applied. */
interface Progress {
  readonly serial: number;
  readonly name: string;
  readonly era: number;
  readonly heard: number;
}

export function startEffect(counted: CountedRows, label: EffectLabel, input: Uint8Array): void {
  cancelEffect(counted, label.id);
  const serial = enqueue(counted, label, input);
  try {
    saveProgress(counted, label.id, { serial, name: label.name, era: 0, heard: 0 });
  } catch (error) {
    // Both rows or neither, even if the machine catches the error of a full store.
    dequeue(counted, serial);
    throw error;
  }
}

export function cancelEffect(counted: CountedRows, id: string): boolean {
  if (!removeEffect(counted, id)) return false;
  counted.usage.cancels = (counted.usage.cancels ?? 0) + 1;
  return true;
}

export function removeEffect(counted: CountedRows, id: string): boolean {
  const row = counted.replace(EFFECTS + id, undefined);
  if (row) dequeue(counted, (counted.codec.decode(row) as Progress).serial);
  return row !== undefined;
}

export function tellEffect(counted: CountedRows, id: string, message: Uint8Array): boolean {
  const progress = progressOf(counted.rows, counted.codec, id);
  if (progress) enqueue(counted, { to: progress.serial }, message);
  return progress !== undefined;
}

export function progressOf(rows: RowReader, codec: ValueCodec, id: string): Progress | undefined {
  const row = rows.get(EFFECTS + id);
  return row && (codec.decode(row) as Progress);
}

export function saveProgress(counted: CountedRows, id: string, progress: Progress): void {
  counted.replace(EFFECTS + id, counted.codec.encode(progress, 'the effect'));
}

export function dequeue(counted: CountedRows, serial: number): void {
  counted.replace(QUEUE + ordinal(serial), undefined);
}

/** The serial numbers in the queue, in order. */
export function queuedAfter(store: StoreReader, serial: number, limit: number): number[] {
  const serials: number[] = [];
  for (const row of store.keys(QUEUE + ordinal(serial + 1), QUEUE + BEYOND_ORDINALS)) {
    if (serials.push(readOrdinal(row, QUEUE.length)) === limit) break;
  }
  return serials;
}

export function readQueued(
  rows: RowReader,
  serial: number,
): [label: Uint8Array, body: Uint8Array] | undefined {
  const row = rows.get(QUEUE + ordinal(serial));
  return row && splitParts(row);
}

export function countQueued(rows: RowReader): number {
  return rows.count(QUEUE, QUEUE + BEYOND_ORDINALS);
}

function enqueue(
  counted: CountedRows,
  label: EffectLabel | MessageLabel,
  body: Uint8Array,
): number {
  const serial = counted.takeSerial();
  const row = joinParts(counted.codec.encode(label, 'the effect'), body);
  counted.replace(QUEUE + ordinal(serial), row);
  return serial;
}
