/** YCSB workload A, with the sizes of the paper's section 4. */

export const KEY_BYTES = 23;
export const VALUE_BYTES = 500;
/** The benchmark touches no key outside this prefix. */
export const KEY_PREFIX = 'quorate-bench/';

export const VALUE = Buffer.alloc(VALUE_BYTES, 'v');

const KEY_START = 'get '.length;
const KEY_END = KEY_START + KEY_BYTES;
const PREFIX_END = KEY_START + KEY_PREFIX.length;

/** A prime just below the count of nine-digit numbers, so that multiplying permutes the ranks. */
const KEY_SPACE = 999_999_937;
const SCATTER = 61_803_399;
export const MAX_KEYS = 100_000_000;

/** Requests for one client. A line is reused, so it is good only until the next is asked for. */
export class Lines {
  readonly #get = Buffer.from(`get ${KEY_PREFIX.padEnd(KEY_BYTES)}\n`);
  readonly #put = Buffer.from(`put ${KEY_PREFIX.padEnd(KEY_BYTES)} ${VALUE}\n`);

  /** Popular keys are scattered, as in YCSB, so that they are not neighbours in the store. */
  of(rank: number, isWrite: boolean): Buffer {
    const line = isWrite ? this.#put : this.#get;
    let digits = (rank * SCATTER) % KEY_SPACE;
    for (let at = KEY_END - 1; at >= PREFIX_END; at--) {
      line[at] = 0x30 + (digits % 10);
      digits = Math.floor(digits / 10);
    }
    return line;
  }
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
