/** Copies that keep a small key or value from pinning the message it arrived in. */

/** V8 keeps arrays up to this size on its heap, until someone asks for their `buffer`. */
const MAX_INLINE_BYTES = 64;

/** Never a Buffer, whose methods differ: a state machine must see the same on every peer. */
export function ownBytes(bytes: Uint8Array): Uint8Array {
  if (bytes.length <= MAX_INLINE_BYTES || bytes.length !== bytes.buffer.byteLength) {
    return new Uint8Array(bytes);
  }
  return bytes.constructor === Uint8Array ? bytes : new Uint8Array(bytes.buffer);
}

/** A slice or a concatenation refers to its sources, whereas `join` writes a new flat string. */
export function ownString(text: string): string {
  return [text.slice(0, 1), text.slice(1)].join('');
}
