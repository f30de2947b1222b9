/**
 * CBOR, in the one configuration that every queue, link and file uses. Plain objects, arrays and
 * byte strings get no tags. An integer beyond 32 bits is written as a double, so it stays a number.
 */
import { Decoder, Encoder, isNativeAccelerationEnabled } from 'cbor-x';
import { withSpareMarks } from './byte-order-mark.ts';
import { MalformedError } from './malformed-error.ts';
import { assertPlainCbor } from './plain-cbor.ts';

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
export function decodeUntrusted(bytes: Uint8Array): unknown {
  assertPlainCbor(bytes);
  try {
    return decode(bytes);
  } catch (cause) {
    throw new MalformedError('the CBOR has an unknown simple value or an unusable key', { cause });
  }
}

/** Decodes items laid end to end (RFC 8742). Byte strings in the result are views of `bytes`. */
export function decodeSequence(bytes: Uint8Array): unknown[] {
  if (bytes.length === 0) return [];
  return viewingDecoder.decodeMultiple(readable(bytes)) as unknown as unknown[];
}
