import { MAX_ITEM_BYTES } from './snapshot-format.ts';

/** Throws, alike on every peer, for a row or a journal entry that the store cannot hold. */
export function checkItem(key: string, value: Uint8Array): void {
  if (!(value instanceof Uint8Array)) throw new TypeError('The store holds only Uint8Arrays.');
  // A UTF-16 code unit takes at most three bytes in UTF-8, so most keys need no measuring.
  if (key.length * 3 + value.length <= MAX_ITEM_BYTES) return;
  if (Buffer.byteLength(key) + value.length > MAX_ITEM_BYTES) {
    throw new RangeError(
      `An item in the store may take at most ${MAX_ITEM_BYTES} bytes. Split it.`,
    );
  }
}
