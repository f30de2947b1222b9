/** The store checks every row for itself, since LevelDB can lose or revive one without an error. */
import { crc32 } from '../crc32.ts';
import type { Row } from './engine.ts';

/** Folds one 32-bit number into a hash. Results are signed, so that V8 need not box them. */
export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

export function hashKey(key: string): number {
  let hash = key.length + 1;
  for (let i = 0; i < key.length; i++) hash = mix(hash, key.charCodeAt(i));
  return hash;
}

export function hashBytes(seed: number, bytes: Uint8Array): number {
  // zlib forgets the seed for those empty arrays that have no memory behind them.
  return bytes.length === 0 ? seed : crc32(bytes, seed >>> 0) | 0;
}

export function checksumOf(key: string, value: Uint8Array): number {
  return hashBytes(hashKey(key), value);
}

export interface Totals {
  readonly rows: number;
  readonly sum: number;
}

/** The count and the summed checksums of a set of rows. It shows a changed, lost or stale row. */
export class Tally implements Totals {
  rows = 0;
  sum = 0;

  add(checksum: number): void {
    this.rows++;
    this.sum = (this.sum + checksum) | 0;
  }

  /** Returns the row's checksum. */
  addRow({ key, value }: Row): number {
    const checksum = checksumOf(key, value);
    this.add(checksum);
    return checksum;
  }

  remove(checksum: number): void {
    this.rows--;
    this.sum = (this.sum - checksum) | 0;
  }
}

export function combine(a: Totals, b: Totals): Totals {
  return { rows: a.rows + b.rows, sum: (a.sum + b.sum) | 0 };
}

/** Says how the rows found differ from those expected, if they do. */
export function discrepancy(found: Totals, expected: Totals): string | undefined {
  if (found.rows !== expected.rows) return `it has ${found.rows} rows instead of ${expected.rows}`;
  return found.sum === expected.sum ? undefined : 'its rows do not match their checksum';
}

const SEAL_LENGTH = 9;

/** A line of JSON after its CRC-32 in hexadecimal. */
export function seal(value: unknown): Uint8Array {
  const json = JSON.stringify(value);
  return Buffer.from(`${crc32(json).toString(16).padStart(8, '0')} ${json}\n`);
}

/** Undefined unless `bytes` is exactly what `seal` made. */
export function unseal(bytes: Uint8Array): unknown {
  try {
    const value: unknown = JSON.parse(Buffer.from(bytes).toString('utf8', SEAL_LENGTH));
    return Buffer.compare(seal(value), bytes) === 0 ? value : undefined;
  } catch {
    return undefined;
  }
}
