/** CBOR, in the one configuration that every queue, link and file uses. */
import { Decoder, Encoder } from 'cbor-x';

const PLAIN_CBOR = { useRecords: false, mapsAsObjects: true, tagUint8Array: false };

const encoder = new Encoder(PLAIN_CBOR);
const copyingDecoder = new Decoder({ ...PLAIN_CBOR, copyBuffers: true });
const viewingDecoder = new Decoder(PLAIN_CBOR);

/** The result is a view of a larger shared buffer: copy it if it is to be kept for long. */
export function encode(value: unknown): Uint8Array {
  return encoder.encode(value);
}

/** Byte strings in the result are copies, so `bytes` may be reused. */
export function decode(bytes: Uint8Array): unknown {
  return copyingDecoder.decode(bytes);
}

/** Decodes items laid end to end (RFC 8742). Byte strings in the result are views of `bytes`. */
export function decodeSequence(bytes: Uint8Array): unknown[] {
  return bytes.length === 0 ? [] : (viewingDecoder.decodeMultiple(bytes) as unknown as unknown[]);
}
