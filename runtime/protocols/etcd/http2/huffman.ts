/** Decodes HPACK's Huffman code (RFC 7541, 5.2 and appendix B). */
import { ConnectionError, ERROR } from './frames.ts';

const hex = (digits: string): string => Buffer.from(digits, 'hex').toString('latin1');

/**
 * The symbols by the bits in their codes. The code is canonical: counting through them in this
 * order, and doubling at each further bit, gives each its code. The end-of-string symbol would come
 * last. It is left out, since a string must not hold it.
 */
const SYMBOLS_BY_BITS: Readonly<Record<number, string>> = {
  5: '012aceiost',
  6: ' %-./3456789=A_bdfghlmnpru',
  7: ':BCDEFGHIJKLMNOPQRSTUVWYjkqvwxyz',
  8: '&*,;XZ',
  10: '!"()?',
  11: "'+|",
  12: '#>',
  13: '\0$@[]~',
  14: '^}',
  15: '<`{',
  19: hex('5cc3d0'),
  20: hex('808283a2b8c2e0e2'),
  21: hex('99a1a7acb0b1b3d1d8d9e3e5e6'),
  22: hex('8184858688929a9ca0a3a4a9aaadb2b5b9babbbdbec4c6e4e8e9'),
  23: hex('0187898a8b8c8d8f93959697989b9d9ea5a6a8aeafb4b6b7bcbfc5e7ef'),
  24: hex('098e9091949fabced7e1eced'),
  25: hex('c7cfeaeb'),
  26: hex('c0c1c8c9cacdd2d5dadbeef0f2f3ff'),
  27: hex('cbccd3d4d6dddedff1f4f5f6f7f8fafbfcfdfe'),
  28: hex('020304050607080b0c0e0f1011121314151718191a1b1c1d1e1f7fdcf9'),
  30: hex('0a0d16'),
};
const MIN_BITS = 5;
const MAX_BITS = 30;

const SYMBOLS = Buffer.from(Object.values(SYMBOLS_BY_BITS).join(''), 'latin1');
/** For each length, the code after its last, and what to add to a code to find it in `SYMBOLS`. */
const LIMITS = new Int32Array(MAX_BITS + 1);
const OFFSETS = new Int32Array(MAX_BITS + 1);
for (let bits = 1, code = 0, place = 0; bits <= MAX_BITS; bits++) {
  const count = SYMBOLS_BY_BITS[bits]?.length ?? 0;
  OFFSETS[bits] = place - code;
  LIMITS[bits] = code + count;
  place += count;
  code = 2 * (code + count);
}

const SCRATCH = Buffer.allocUnsafeSlow(1024);

/** Gives a binary string. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  const most = Math.floor(((end - start) * 8) / MIN_BITS);
  const text = most <= SCRATCH.length ? SCRATCH : Buffer.allocUnsafe(most);
  let length = 0;
  let code = 0;
  let bits = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    for (let shift = 7; shift >= 0; shift--) {
      code = (code << 1) | ((byte >> shift) & 1);
      if (code < (LIMITS[++bits] as number)) {
        text[length++] = SYMBOLS[code + (OFFSETS[bits] as number)] as number;
        code = bits = 0;
      } else if (bits === MAX_BITS) {
        throw new ConnectionError(ERROR.compression, 'a header holds the end-of-string code');
      }
    }
  }
  if (bits > 7 || code !== (1 << bits) - 1) {
    throw new ConnectionError(ERROR.compression, 'a header ends within a Huffman code');
  }
  return text.toString('latin1', 0, length);
}
