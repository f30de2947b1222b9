/**
 * Vets CBOR from the network before cbor-x sees it. cbor-x obeys tags that build regular
 * expressions, cycles and (in quadratic time) big integers, and no option turns them off.
 */
import { isUtf8 } from 'node:buffer';
import { MalformedError } from './malformed-error.ts';

/** Enough for a frame that holds the most deeply nested transaction. */
export const MAX_DEPTH = 40;
/** A one-byte item can become an object of a hundred bytes, so size alone is too weak a limit. */
export const MAX_ITEMS = 2 ** 20;

// Major types (RFC 8949, 3.1).
const BYTES = 2;
const TEXT = 3;
const ARRAY = 4;
const MAP = 5;
const TAG = 6;

/** cbor-x would silently rename this key. */
const PROTO_KEY = Buffer.from('__proto__');

/** Passes exactly one item, with definite lengths and no tags. One pass, over the heads alone. */
export function assertPlainCbor(bytes: Uint8Array): void {
  let offset = 0;
  let items = 0;

  function skip(length: number): number {
    if (length > bytes.length - offset) throw new MalformedError('the CBOR is cut short');
    offset += length;
    return offset - length;
  }

  function readArgument(info: number): number {
    if (info < 24) return info;
    if (info > 27) throw new MalformedError('the CBOR has an indefinite or reserved length');
    let argument = 0;
    for (let at = skip(1 << (info - 24)); at < offset; at++) {
      argument = argument * 256 + (bytes[at] as number);
    }
    return argument;
  }

  function skipItem(depth: number, isKey: boolean): void {
    if (depth > MAX_DEPTH) throw new MalformedError(`the CBOR nests over ${MAX_DEPTH} deep`);
    if (++items > MAX_ITEMS) throw new MalformedError(`the CBOR has over ${MAX_ITEMS} items`);
    const head = bytes[skip(1)] as number;
    const major = head >> 5;
    const argument = readArgument(head & 31);
    if (major === TAG) throw new MalformedError('the CBOR has a tag');
    if (major === BYTES || major === TEXT) {
      const start = skip(argument);
      if (major === TEXT) assertText(bytes, start, offset);
      if (isKey && argument === PROTO_KEY.length && PROTO_KEY.compare(bytes, start, offset) === 0) {
        throw new MalformedError('the CBOR has the key __proto__');
      }
    } else if (major === ARRAY || major === MAP) {
      for (let entry = 0; entry < argument; entry++) {
        if (major === MAP) skipItem(depth + 1, true);
        skipItem(depth + 1, false);
      }
    }
  }

  skipItem(0, false);
  if (offset < bytes.length) throw new MalformedError('the CBOR is followed by other bytes');
}

/** cbor-x reads such text one way with its native addon and another without, so peers could part. */
function assertText(bytes: Uint8Array, start: number, end: number): void {
  let at = start;
  while (at < end && (bytes[at] as number) < 0x80) at++;
  if (at === end) return;
  const hasMark = bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf;
  if (hasMark || !isUtf8(bytes.subarray(at, end))) {
    throw new MalformedError('the CBOR has text that is not UTF-8, or has a byte order mark');
  }
}
