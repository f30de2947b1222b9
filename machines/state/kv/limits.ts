/** These decide results, so every peer must have the same: only `Settings` can be changed. */
import type { Settings } from './commands.ts';
import { KvError } from './errors.ts';

const MIB = 1024 * 1024;

/** All the keys and values of one request. */
export const MAX_REQUEST_BYTES = 1.5 * MIB;
/** In each list of a transaction. A nested one gets what its parent's longest list leaves. */
export const MAX_OPERATIONS = 128;
/** The comparisons and operations of one request, in all branches at all depths. */
export const MAX_TOTAL_OPERATIONS = 4096;
export const MAX_NESTING = 16;
/** Enough to look at every key once. Thousands of ranges could hold up every peer for hours. */
export const MAX_VISITS = 6_000_000;
/** A key counts as one more visit for each of these that its record takes. */
export const BYTES_PER_VISIT = 1024;

export const MAX_PAGE_BYTES = 4 * MIB;
/** For what cannot be paged: a whole transaction, and the previous entries of a delete. */
export const MAX_RESULT_BYTES = 16 * MIB;
/** A sort by value holds them all at once. */
export const MAX_SORTED_BYTES = 64 * MIB;
/** What an entry adds to a page beyond its key and value: about the size of its other fields. */
export const ENTRY_OVERHEAD_BYTES = 96;
export const MAX_PAGE_CHANGES = 10_000;
export const MAX_PAGE_LEASES = 10_000;

/**
 * Keys and leases together. Each takes at most two of the store's keys, so however small they are,
 * the store keeps room for tombstones and for other layers, and deleting always frees space.
 */
export const MAX_ITEMS = 3_000_000;

export const MIN_TTL_SECONDS = 2;
export const MAX_TTL_SECONDS = 9_000_000_000;

export const DEFAULT_SETTINGS: Settings = {
  quotaBytes: 2048 * MIB,
  historyBytes: 32 * MIB,
  historyRevisions: 100_000,
};

/** The largest number that the stored format holds. */
export const MAX_SETTING = 2 ** 48 - 1;

/** The limit that a request asks for, where nothing or 0 asks for the most. */
export function atMost(most: number, asked: number | undefined): number {
  return asked ? Math.min(asked, most) : most;
}

export function requireResultFits(bytes: number): void {
  if (bytes <= MAX_RESULT_BYTES) return;
  throw new KvError(
    'result-too-large',
    `the result would exceed ${MAX_RESULT_BYTES} bytes: ` +
      'use smaller ranges, or leave out prevKv and read the keys in pages',
  );
}
