/** These decide results, so every peer must have the same: only `Settings` can be changed. */
import type { RequestLimits, Settings } from './commands.ts';

const MIB = 1024 * 1024;

/** From this feature level history has an age, and the limits of a request are settings. */
export const SETTINGS_FEATURE_LEVEL = 2;

export const DEFAULT_LIMITS: RequestLimits = { maxRequestBytes: 1.5 * MIB, maxTxnOps: 128 };
/** A request must fit in a message between peers, and its record, with the key again, in a row. */
export const HIGHEST_LIMITS: RequestLimits = { maxRequestBytes: 32 * MIB, maxTxnOps: 10_240 };
/** Below this a request for the settings themselves might not fit. */
export const LOWEST_REQUEST_BYTES = 1024;
export const MAX_KEY_BYTES = DEFAULT_LIMITS.maxRequestBytes;

/** The comparisons and operations of one request, in all branches at all depths. */
export function maxTotalOperations({ maxTxnOps }: RequestLimits): number {
  return Math.max(4096, 3 * maxTxnOps);
}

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

/** Each is a key in memory. History is cut to keep them to this, or to one for each 4 KiB allowed. */
export function maxTombstones(historyBytes: number): number {
  return Math.min(Math.max(historyBytes / 4096, 2 ** 18), 1_000_000);
}

export const DEFAULT_SETTINGS: Settings = {
  quotaBytes: 2048 * MIB,
  historyBytes: 1024 * MIB,
  historyRevisions: 0,
  historyMs: 600_000,
  ...DEFAULT_LIMITS,
};

/** The defaults below SETTINGS_FEATURE_LEVEL, where only the first three can be changed. */
export const FIRST_SETTINGS: Settings = {
  ...DEFAULT_SETTINGS,
  historyBytes: 32 * MIB,
  historyRevisions: 100_000,
  historyMs: 0,
};

export const SETTING_NAMES = Object.keys(DEFAULT_SETTINGS) as readonly (keyof Settings)[];

/** The largest number that the stored format holds. */
export const MAX_SETTING = 2 ** 48 - 1;

/** The limit that a request asks for, where nothing or 0 asks for the most. */
export function atMost(most: number, asked: number | undefined): number {
  return asked ? Math.min(asked, most) : most;
}
