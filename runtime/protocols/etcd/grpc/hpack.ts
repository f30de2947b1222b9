/** Enough of HPACK, HTTP/2's compression of headers, to find, judge and blank an `:authority`. */

/** Its place in HPACK's static table. */
const AUTHORITY = 1;
/** These come before all other headers. */
const PSEUDO_HEADERS = 4;
const HUFFMAN = 0x80;
/** The longest name in DNS, and a port. */
const MAX_HOST_BYTES = 260;

class Cursor {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.bytes = bytes;
    this.at = at;
  }

  /** HPACK's integer, which starts in the low bits of a byte (RFC 7541, 5.1). */
  integer(bits: number): number {
    const full = (1 << bits) - 1;
    let value = (this.bytes[this.at++] ?? 0) & full;
    for (let scale = 1, more = value === full; more && scale < 2 ** 35; scale *= 128) {
      const byte = this.bytes[this.at++] ?? 0;
      value += (byte & 127) * scale;
      more = byte > 127;
    }
    return value;
  }
}

/** Views of a header's value and of the length before it, whose top bit says that it is coded. */
interface Literal {
  readonly length: Buffer;
  readonly value: Buffer;
}

/** Undefined unless it is spelt out. */
export function findAuthority(bytes: Buffer, start: number, end: number): Literal | undefined {
  const cursor = new Cursor(bytes, start);
  for (let fields = 0; fields < PSEUDO_HEADERS && cursor.at < end; fields++) {
    const first = bytes[cursor.at] as number;
    const isIndexed = first >= 0x80;
    const isTableSize = first >> 5 === 1;
    const name = cursor.integer(isIndexed ? 7 : isTableSize ? 5 : first >= 0x40 ? 6 : 4);
    if (isTableSize) fields--;
    if (isIndexed || isTableSize) continue;
    if (name === 0) {
      const nameBytes = cursor.integer(7);
      cursor.at += nameBytes;
    }
    const lengthAt = cursor.at;
    const valueBytes = cursor.integer(7);
    if (name === AUTHORITY && cursor.at + valueBytes <= end) {
      const value = bytes.subarray(cursor.at, cursor.at + valueBytes);
      return { length: bytes.subarray(lengthAt, cursor.at), value };
    }
    cursor.at += valueBytes;
  }
  return undefined;
}

/**
 * The blank is as long as the encoded value, so the frame keeps its length. It may take less of the
 * decoder's table than the client thinks, which is harmless: entries are numbered from the newest.
 */
export function blank({ length, value }: Literal): void {
  length[0] = length.readUInt8() & ~HUFFMAN;
  value.fill('x');
}

/** Whether it is certainly a name or an IPv4 address, with or without a port. */
export function isPlain({ length, value }: Literal): boolean {
  if (value.length > MAX_HOST_BYTES) return false;
  const text = length.readUInt8() & HUFFMAN ? decodeShortCodes(value) : value.toString('latin1');
  return /^[\w.:-]+$/.test(text ?? '');
}

/** The characters that HPACK codes in 5, 6 and 7 bits, in the order of their codes (RFC 7541, B). */
const SHORT_CODES = [
  '012aceiost',
  ' %-./3456789=A_bdfghlmnpru',
  ':BCDEFGHIJKLMNOPQRSTUVWYjkqvwxyz',
];
const LONGEST_CODE_BITS = 7;
const CHARACTERS = new Map<string, string>();
let nextCode = 0;
for (const [place, characters] of SHORT_CODES.entries()) {
  for (const each of characters)
    CHARACTERS.set((nextCode++).toString(2).padStart(5 + place, '0'), each);
  nextCode *= 2;
}

/** Undefined if it holds any other character. */
function decodeShortCodes(bytes: Buffer): string | undefined {
  let text = '';
  let code = '';
  for (const bit of [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('')) {
    code += bit;
    if (code.length > LONGEST_CODE_BITS) return undefined;
    if (!CHARACTERS.has(code)) continue;
    text += CHARACTERS.get(code);
    code = '';
  }
  // The last byte is filled up with ones.
  return /^1{0,7}$/.test(code) ? text : undefined;
}
