/** Big-endian fields, read byte by byte because a DataView costs more to make than to use. */
import type { LeaseId } from './commands.ts';

export const NO_BYTES = new Uint8Array(0);
export const UINT48_BYTES = 6;
export const LEASE_ID_BYTES = 8;

const POOL_BYTES = 64 * 1024;
let pool = new ArrayBuffer(0);
let poolOffset = 0;

function ownBytes(length: number): Uint8Array {
  return new Uint8Array(length);
}

/** Zeroed bytes that will soon be dropped. They share a buffer, since making one is costly. */
export function briefBytes(length: number): Uint8Array {
  if (length > POOL_BYTES / 8) return ownBytes(length);
  if (poolOffset + length > pool.byteLength) {
    pool = new ArrayBuffer(POOL_BYTES);
    poolOffset = 0;
  }
  poolOffset += length;
  return new Uint8Array(pool, poolOffset - length, length);
}

const SCRATCH = new ArrayBuffer(256 * 1024);

/** Bytes for the store to copy, which the next call takes back. They are not zeroed. */
export function scratchBytes(length: number): Uint8Array {
  return length > SCRATCH.byteLength ? ownBytes(length) : new Uint8Array(SCRATCH, 0, length);
}

export function readUint32(bytes: Uint8Array, at: number): number {
  const high = ((bytes[at] as number) << 24) | ((bytes[at + 1] as number) << 16);
  return (high | ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number)) >>> 0;
}

export function writeUint32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

export function readUint48(bytes: Uint8Array, at: number): number {
  const high = ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
  const low = readUint32(bytes, at + 2);
  return high === 0 ? low : high * 2 ** 32 + low;
}

export function writeUint48(bytes: Uint8Array, at: number, value: number): void {
  const high = value / 2 ** 32;
  bytes[at] = high >>> 8;
  bytes[at + 1] = high;
  writeUint32(bytes, at + 2, value);
}

/** The form that results use: a number whenever a number can hold the id. */
export function canonicalId(id: LeaseId | undefined): LeaseId {
  if (!id) return 0;
  return Number.isSafeInteger(Number(id)) ? Number(id) : id;
}

export function readLeaseId(bytes: Uint8Array, at: number): LeaseId {
  const high = readUint32(bytes, at) | 0;
  const low = readUint32(bytes, at + 4);
  if (high === 0) return low;
  const rounded = high * 2 ** 32 + low;
  return Number.isSafeInteger(rounded) ? rounded : (BigInt(high) << 32n) + BigInt(low);
}

export function writeLeaseId(bytes: Uint8Array, at: number, id: LeaseId): void {
  const isNumber = typeof id === 'number';
  writeUint32(bytes, at, isNumber ? Math.floor(id / 2 ** 32) : Number(id >> 32n));
  writeUint32(bytes, at + 4, isNumber ? id : Number(id & 0xffff_ffffn));
}

/** A call takes only so many arguments. */
const CHARACTERS_PER_CALL = 4096;

export function readString(bytes: Uint8Array, from = 0, to = bytes.length): string {
  let text = '';
  for (let at = from; at < to; at += CHARACTERS_PER_CALL) {
    const codes = bytes.subarray(at, Math.min(to, at + CHARACTERS_PER_CALL));
    text += Reflect.apply(String.fromCharCode, undefined, codes);
  }
  return text;
}

export function writeString(bytes: Uint8Array, at: number, text: string): void {
  for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
}

export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    if (a[i] !== b[i]) return (a[i] as number) - (b[i] as number);
  }
  return a.length - b.length;
}

export function totalLength(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((length, piece) => length + piece.length, 0);
}

export function concat(pieces: readonly Uint8Array[], allocate = ownBytes): Uint8Array {
  const joined = allocate(totalLength(pieces));
  let offset = 0;
  for (const piece of pieces) {
    joined.set(piece, offset);
    offset += piece.length;
  }
  return joined;
}
