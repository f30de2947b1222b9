/** Encodes a message without copying the batch that it carries. */
import { isBytes, isRecord } from './checks.ts';
import { encode } from './codec.ts';
import { LARGE_BYTES, type Pieces } from './pieces.ts';

/** The CBOR head of a byte string whose length follows in 32 bits. */
const BYTE_STRING_32 = 0x5a;
const NO_BYTES = new Uint8Array(0);

/** If a large byte string comes last, as a batch's commands do, it is not copied. */
export function encodeInPieces(value: unknown): Pieces {
  const last = lastItemOf(value);
  if (!isBytes(last) || last.length < LARGE_BYTES) return [encode(value)];
  const head = Buffer.of(BYTE_STRING_32, 0, 0, 0, 0);
  head.writeUInt32BE(last.length, 1);
  // The last byte of the encoding is the head of the empty string that stands in for it.
  return [encode(withLastItem(value, NO_BYTES)).subarray(0, -1), head, last];
}

function lastItemOf(value: unknown): unknown {
  if (Array.isArray(value)) return lastItemOf(value.at(-1));
  return isRecord(value) ? lastItemOf(value[lastKeyOf(value)]) : value;
}

function withLastItem(value: unknown, item: unknown): unknown {
  if (Array.isArray(value)) return [...value.slice(0, -1), withLastItem(value.at(-1), item)];
  if (!isRecord(value)) return item;
  const key = lastKeyOf(value);
  return { ...value, [key]: withLastItem(value[key], item) };
}

function lastKeyOf(record: object): string {
  return Object.keys(record).at(-1) ?? '';
}
