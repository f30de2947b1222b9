/** The rows that a user's machine takes up: its values, timers and effects, counted against its limits. */
import { briefBytes, readUint32, writeUint32 } from '../kv/bytes.ts';
import type { Store } from '../state-machine.ts';
import type { ValueCodec } from './plain.ts';

/** With the key-value machine's most, these still leave the store room for sessions. */
const MAX_KEYS = 4_000_000;
const FIRST_MAX_KEYS = 1_000_000;
const MAX_BYTES = 2 * 2 ** 30;

/** What a machine needs of the replica's store. Of `keys` it may take only the first. */
export type Rows = Pick<Store, 'get' | 'keys' | 'count' | 'put' | 'delete'>;
export type RowReader = Pick<Rows, 'get' | 'keys' | 'count'>;

/** The figures in the layer's head. Those that are optional appear at feature level 2. */
export interface Usage {
  keys: number;
  bytes: number;
  /** The last number given to a timer, an effect, a message to one or a failure. */
  serial?: number;
  /** How many effects have been cancelled. */
  cancels?: number;
  /** The positions [first, next) of the notifications that are kept, and their size. */
  first?: number;
  next?: number;
  held?: number;
}

export class CountedRows {
  readonly rows: Rows;
  readonly usage: Usage;
  readonly codec: ValueCodec;
  readonly #maxKeys: number;

  /** It keeps `usage` up to date. */
  constructor(rows: Rows, usage: Usage, codec: ValueCodec, isFirstLevel = false) {
    this.rows = rows;
    this.usage = usage;
    this.codec = codec;
    this.#maxKeys = isFirstLevel ? FIRST_MAX_KEYS : MAX_KEYS;
  }

  /** Deletes the row if there is no value. Gives what it held. */
  replace(row: string, value: Uint8Array | undefined): Uint8Array | undefined {
    const { rows, usage } = this;
    const old = rows.get(row);
    const keys = usage.keys + Number(!!value) - Number(!!old);
    const bytes = usage.bytes + sizeOf(row, value) - sizeOf(row, old);
    if (keys > this.#maxKeys || bytes > MAX_BYTES) {
      throw new RangeError(
        `the store may hold ${this.#maxKeys} keys and ${MAX_BYTES} bytes: delete some`,
      );
    }
    if (value) rows.put(row, value);
    else if (old) rows.delete(row);
    usage.keys = keys;
    usage.bytes = bytes;
    return old;
  }

  takeSerial(): number {
    this.usage.serial = (this.usage.serial ?? 0) + 1;
    return this.usage.serial;
  }
}

function sizeOf(row: string, value: Uint8Array | undefined): number {
  return value ? row.length + value.length : 0;
}

export const ORDINAL_LENGTH = 12;

/** Sorts as the numbers do, up to 2^48. In halves, since V8 is slow to print a large number. */
export function ordinal(number: number): string {
  const half = (bits: number): string => (2 ** 24 + bits).toString(16).slice(1);
  return half(Math.floor(number / 2 ** 24)) + half(number % 2 ** 24);
}

export function readOrdinal(row: string, at: number): number {
  return Number.parseInt(row.slice(at, at + ORDINAL_LENGTH), 16);
}

/** Sorts after every ordinal. */
export const BEYOND_ORDINALS = 'g';

/** A row of two parts, so that the first can be decoded without the second. */
export function joinParts(label: Uint8Array, body: Uint8Array): Uint8Array {
  const bytes = briefBytes(4 + label.length + body.length);
  writeUint32(bytes, 0, label.length);
  bytes.set(label, 4);
  bytes.set(body, 4 + label.length);
  return bytes;
}

export function splitParts(bytes: Uint8Array): [label: Uint8Array, body: Uint8Array] {
  const end = 4 + readUint32(bytes, 0);
  return [bytes.subarray(4, end), bytes.subarray(end)];
}
