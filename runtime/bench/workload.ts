/** YCSB workload A, with the sizes of the paper's section 4. */

export const KEY_BYTES = 23;
export const VALUE_BYTES = 500;
/** The benchmark touches no key outside this prefix. */
export const KEY_PREFIX = 'quorate-bench/';

export const VALUE = Buffer.alloc(VALUE_BYTES, 'v');

export interface Operation {
  readonly rank: number;
  readonly isWrite: boolean;
}

/** A key's prefix, with room for `writeKey` to fill. */
export const BLANK_KEY = KEY_PREFIX.padEnd(KEY_BYTES);

/** A prime just below the count of nine-digit numbers, so that multiplying permutes the ranks. */
const KEY_SPACE = 999_999_937;
const SCATTER = 61_803_399;
export const MAX_KEYS = 100_000_000;

/**
 * Completes the blank key at `start`. Popular keys are scattered, as in YCSB, so that they are not
 * neighbours in the store.
 */
export function writeKey(request: Buffer, start: number, rank: number): Buffer {
  let digits = (rank * SCATTER) % KEY_SPACE;
  for (let at = start + KEY_BYTES - 1; at >= start + KEY_PREFIX.length; at--) {
    request[at] = 0x30 + (digits % 10);
    digits = Math.floor(digits / 10);
  }
  return request;
}

const SKEW = 0.99;

/**
 * Maps a uniform number in [0, 1) to a rank with YCSB's Zipfian distribution, in constant time
 * (Gray and others, "Quickly Generating Billion-Record Synthetic Databases").
 */
export function zipfian(keys: number): (uniform: number) => number {
  let total = 0;
  for (let rank = 1; rank <= keys; rank++) total += rank ** -SKEW;
  const firstTwo = 1 + 2 ** -SKEW;
  const eta = (1 - (2 / keys) ** (1 - SKEW)) / (1 - firstTwo / total);
  return (uniform) => {
    if (uniform * total < firstTwo) return uniform * total < 1 ? 0 : 1;
    return Math.min(keys - 1, Math.floor(keys * (eta * uniform - eta + 1) ** (1 / (1 - SKEW))));
  };
}
