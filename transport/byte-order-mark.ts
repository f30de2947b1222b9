/**
 * Without its native addon, cbor-x reads long text with a TextDecoder, which drops one leading byte
 * order mark. No option turns that off, so such text is given a second mark to drop.
 */

const MARK = Buffer.from('\ufeff');
/** cbor-x reads text of up to this many bytes by itself. */
const MAX_SHORT_TEXT_BYTES = 64;

// Major types, and the head of text with a 32-bit length (RFC 8949, 3.1).
const BYTES = 2;
const TEXT = 3;
const LONG_TEXT_HEAD = 0x7a;

/** Gives `cbor` itself unless it has such text. */
export function withSpareMarks(cbor: Uint8Array): Uint8Array {
  const bytes = Buffer.from(cbor.buffer, cbor.byteOffset, cbor.length);
  if (!bytes.includes(MARK)) return cbor;
  const pieces: Uint8Array[] = [];
  let copied = 0;
  // Heads follow one another however the items nest, and only strings have anything between them.
  for (let at = 0; at < bytes.length; ) {
    const headAt = at;
    const head = bytes[at++] as number;
    const info = head & 31;
    const width = info >= 24 && info <= 27 ? 1 << (info - 24) : 0;
    let length = info < 24 ? info : 0;
    for (const end = at + width; at < end; at++) length = length * 256 + (bytes[at] ?? 0);
    if (head >> 5 !== BYTES && head >> 5 !== TEXT) continue;
    if (length > bytes.length - at) break;
    const isLongText = head >> 5 === TEXT && length > MAX_SHORT_TEXT_BYTES;
    if (isLongText && MARK.compare(bytes, at, at + MARK.length) === 0) {
      const longer = Buffer.alloc(5, LONG_TEXT_HEAD);
      longer.writeUInt32BE(length + MARK.length, 1);
      pieces.push(bytes.subarray(copied, headAt), longer, MARK);
      copied = at;
    }
    at += length;
  }
  if (pieces.length === 0) return cbor;
  const marked = Buffer.concat([...pieces, bytes.subarray(copied)]);
  // Byte strings take the class of what they are read from.
  return Buffer.isBuffer(cbor) ? marked : new Uint8Array(marked);
}
