/**
 * Reads plain CBOR: definite lengths, no tags, and text that is UTF-8. cbor-x obeys tags that build
 * regular expressions, cycles and (in quadratic time) big integers, and no option turns them off.
 * Whatever this accepts it reads exactly as cbor-x does, in one pass.
 */
import { isUtf8 } from 'node:buffer';
import { MalformedError } from './malformed-error.ts';

/** Enough for a frame that holds the most deeply nested transaction. */
export const MAX_DEPTH = 40;
/** A one-byte item can become an object of a hundred bytes, so size alone is too weak a limit. */
export const MAX_ITEMS = 2 ** 20;

// Major types (RFC 8949, 3.1).
const NATURAL = 0;
const NEGATIVE = 1;
const BYTES = 2;
const TEXT = 3;
const ARRAY = 4;
const MAP = 5;
const TAG = 6;

// A head's low five bits, where they give the size of the argument that follows.
const ONE_BYTE = 24;
const TWO_BYTES = 25;
const FOUR_BYTES = 26;
const EIGHT_BYTES = 27;

const FIRST_SIMPLE = 20;
const SIMPLE_VALUES = [false, true, null, undefined];

/**
 * Short texts that were read lately, by their hash. Most are names of fields, and V8 would have to
 * look a new string up before it could name one.
 */
const WORDS: string[] = new Array(1024).fill('');
const MAX_WORD_BYTES = 16;

const NUMBER = new DataView(new ArrayBuffer(8));

export class PlainReader {
  readonly #bytes: Uint8Array;
  readonly #byteStrings: 'copies' | 'views';
  #buffer: Buffer | undefined;
  #offset = 0;
  #items = 0;

  /** Byte strings take the class of `bytes`. */
  constructor(bytes: Uint8Array, byteStrings: 'copies' | 'views') {
    this.#bytes = bytes;
    this.#byteStrings = byteStrings;
  }

  get isAtEnd(): boolean {
    return this.#offset === this.#bytes.length;
  }

  /** The next item, or else a MalformedError. */
  read(depth = 0): unknown {
    if (depth > MAX_DEPTH) throw new MalformedError(`the CBOR nests over ${MAX_DEPTH} deep`);
    if (++this.#items > MAX_ITEMS) throw new MalformedError(`the CBOR has over ${MAX_ITEMS} items`);
    const head = this.#bytes[this.#skip(1)] as number;
    const info = head & 31;
    const argument = info < ONE_BYTE ? info : this.#argument(info);
    switch (head >> 5) {
      case NATURAL:
        return info === EIGHT_BYTES ? this.#last(8).getBigUint64(0) : argument;
      case NEGATIVE:
        return info === EIGHT_BYTES ? ~this.#last(8).getBigUint64(0) : -1 - argument;
      case BYTES:
        return this.#byteString(this.#skip(argument), this.#offset);
      case TEXT:
        return argument > MAX_WORD_BYTES
          ? this.#text(this.#skip(argument), this.#offset)
          : this.#word(this.#skip(argument), this.#offset);
      case ARRAY:
        return this.#array(argument, depth + 1);
      case MAP:
        return this.#map(argument, depth + 1);
      case TAG:
        throw new MalformedError('the CBOR has a tag');
      default:
        return this.#floatOrSimple(info, argument);
    }
  }

  /** Returns where the skipped bytes start. */
  #skip(length: number): number {
    const start = this.#offset;
    if (length > this.#bytes.length - start) throw new MalformedError('the CBOR is cut short');
    this.#offset = start + length;
    return start;
  }

  #argument(info: number): number {
    if (info > EIGHT_BYTES) {
      throw new MalformedError('the CBOR has an indefinite or reserved length');
    }
    let argument = 0;
    for (let at = this.#skip(1 << (info - ONE_BYTE)); at < this.#offset; at++) {
      argument = argument * 256 + (this.#bytes[at] as number);
    }
    // V8 would otherwise keep it as a double, and box it in every object that holds it.
    return argument < 2 ** 30 ? argument | 0 : argument;
  }

  /** The argument just read, for those that a number does not hold as they are. */
  #last(length: number): DataView {
    const start = this.#offset - length;
    for (let i = 0; i < length; i++) NUMBER.setUint8(i, this.#bytes[start + i] as number);
    return NUMBER;
  }

  #floatOrSimple(info: number, argument: number): unknown {
    if (info === EIGHT_BYTES) return this.#last(8).getFloat64(0);
    if (info === FOUR_BYTES) return this.#last(4).getFloat32(0);
    if (info === TWO_BYTES) return halfFloat(argument);
    const index = argument - FIRST_SIMPLE;
    if (index >= 0 && index < SIMPLE_VALUES.length) return SIMPLE_VALUES[index];
    throw new MalformedError('the CBOR has an unknown simple value');
  }

  #byteString(start: number, end: number): Uint8Array {
    if (this.#byteStrings === 'views') return this.#bytes.subarray(start, end);
    // A Buffer's own `slice` does not copy.
    return Uint8Array.prototype.slice.call(this.#bytes, start, end);
  }

  #word(start: number, end: number): string {
    const bytes = this.#bytes;
    let hash = 0;
    for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + (bytes[at] as number)) | 0;
    const slot = hash & (WORDS.length - 1);
    const known = WORDS[slot] as string;
    let at = start;
    if (known.length === end - start) {
      while (at < end && known.charCodeAt(at - start) === bytes[at]) at++;
      if (at === end) return known;
    }
    const word = this.#text(start, end);
    // Only in ASCII is each character its byte.
    if (word.length === end - start) WORDS[slot] = word;
    return word;
  }

  #text(start: number, end: number): string {
    const bytes = this.#bytes;
    this.#buffer ??= Buffer.isBuffer(bytes)
      ? bytes
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = start;
    while (at < end && (bytes[at] as number) < 0x80) at++;
    if (at === end) return this.#buffer.toString('latin1', start, end);
    const text = this.#buffer.toString('utf8', start, end);
    // cbor-x reads these one way with its native addon and another without, so peers could part.
    if (text.startsWith('\ufeff') || !isUtf8(bytes.subarray(at, end))) {
      throw new MalformedError('the CBOR has text that is not UTF-8, or has a byte order mark');
    }
    return text;
  }

  /** It grows as it is read, since the length is only a claim. */
  #array(length: number, depth: number): unknown[] {
    const array: unknown[] = [];
    while (array.length < length) array.push(this.read(depth));
    return array;
  }

  #map(size: number, depth: number): Record<string, unknown> {
    const map: Record<string, unknown> = {};
    for (let entry = 0; entry < size; entry++) map[nameOf(this.read(depth))] = this.read(depth);
    return map;
  }
}

function nameOf(key: unknown): string {
  // cbor-x would silently rename it.
  if (key === '__proto__') throw new MalformedError('the CBOR has the key __proto__');
  if (typeof key === 'string') return key;
  if (typeof key !== 'object' || key === null) return String(key);
  throw new MalformedError('the CBOR has an unusable key');
}

/** IEEE 754's binary16: a sign, 5 bits of exponent and 10 of fraction. */
function halfFloat(bits: number): number {
  const sign = bits >> 15 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  if (exponent === 31) return fraction ? Number.NaN : sign * Number.POSITIVE_INFINITY;
  return sign * (exponent ? (1024 + fraction) * (1 << (exponent - 1)) : fraction) * 2 ** -24;
}
