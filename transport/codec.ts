/**
 * CBOR, in the one configuration that every queue, link and file uses. Plain objects, arrays and
 * byte strings get no tags. An integer beyond 32 bits is written as a double, so it stays a number.
 */
import { Decoder, Encoder, isNativeAccelerationEnabled } from 'cbor-x';
import { withSpareMarks } from './byte-order-mark.ts';
import { MalformedError } from './malformed-error.ts';
import { PlainReader } from './plain-cbor.ts';

const PLAIN_CBOR = { useRecords: false, mapsAsObjects: true, tagUint8Array: false };

const encoder = new Encoder(PLAIN_CBOR);
const copyingDecoder = new Decoder({ ...PLAIN_CBOR, copyBuffers: true });
const viewingDecoder = new Decoder(PLAIN_CBOR);

/** The native addon is optional, and peers must read the same text with it and without. */
const readable = isNativeAccelerationEnabled ? (bytes: Uint8Array) => bytes : withSpareMarks;

/** The result is a view of a larger shared buffer: copy it if it is to be kept for long. */
export function encode(value: unknown): Uint8Array {
  return encoder.encode(value);
}

/** Byte strings in the result are copies, so `bytes` may be reused. */
export function decode(bytes: Uint8Array): unknown {
  return copyingDecoder.decode(readable(bytes));
}

/** `decode` for bytes from the network: plain data in linear time, or else a MalformedError. */
export function decodeUntrusted(
  bytes: Uint8Array,
  byteStrings: 'copies' | 'views' = 'copies',
): unknown {
  const reader = new PlainReader(bytes, byteStrings);
  const item = reader.read();
  if (reader.isAtEnd) return item;
  throw new MalformedError('the CBOR is followed by other bytes');
}

/** Decodes items laid end to end (RFC 8742). Byte strings in the result are views of `bytes`. */
export function decodeSequence(bytes: Uint8Array): unknown[] {
  const reader = new PlainReader(bytes, 'views');
  const items: unknown[] = [];
  try {
    while (!reader.isAtEnd) items.push(reader.read());
    return items;
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    // Nearly all are plain, but a log may hold whatever `encode` writes.
    return viewingDecoder.decodeMultiple(readable(bytes)) as unknown as unknown[];
  }
}
