/** A user's values as CBOR. The bytes may share a buffer, so copy them to keep or to post them. */
import { briefBytes } from '../../machines/state/kv/bytes.ts';
import {
  MAX_VALUE_BYTES,
  plainCopy,
  tooLarge,
  type ValueCodec,
} from '../../machines/state/user/plain.ts';
import { decodeUntrusted, encode } from '../../transport/codec.ts';

export const userValues: ValueCodec = {
  encode(value, what) {
    const bytes = encode(plainCopy(value, what));
    if (bytes.length > MAX_VALUE_BYTES) throw tooLarge(what);
    const copy = briefBytes(bytes.length);
    copy.set(bytes);
    return copy;
  },
  // Byte strings take the class of what they were read from, which must be the same on every peer.
  decode: (bytes) => decodeUntrusted(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length)),
};
