import { FIRST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import { FIRST_ITEM_BYTES, MAX_ITEM_BYTES } from './snapshot-format.ts';

/** Throws, alike on every peer, for a row or a journal entry that the store cannot hold. */
export function checkItem(key: string, value: Uint8Array, featureLevel: number): void {
  if (!(value instanceof Uint8Array)) throw new TypeError('The store holds only Uint8Arrays.');
  const most = featureLevel > FIRST_FEATURE_LEVEL ? MAX_ITEM_BYTES : FIRST_ITEM_BYTES;
  // A UTF-16 code unit takes at most three bytes in UTF-8, so most keys need no measuring.
  if (key.length * 3 + value.length <= most) return;
  if (Buffer.byteLength(key) + value.length > most) {
    throw new RangeError(`An item in the store may take at most ${most} bytes. Split it.`);
  }
}
