/** The machine's part of the store: every key that starts with `k`, and the journal. */
import type { StoreReader } from '../state-machine.ts';
import type { KeyRange } from './commands.ts';

export const HEAD = 'kh';
/** The revisions that restores have skipped. */
export const GAPS = 'kg';
/** What each peer's flags ask for. */
export const FLAGS = 'kf';
/** The revision that the store had when a client last compacted. */
export const CLIENT_COMPACTION = 'kc';
/** Key to record. */
export const LIVE = 'kk';
/** Key to record, for as long as history holds the deletion. */
export const TOMBSTONES = 'kt';
/** The large deletes that history holds, whose keys have no tombstones. */
export const RUNS = 'kd';
/** Lease id to TTL, renewal and the agreed time of the renewal. */
export const LEASES = 'kl';
/** Renewal to lease id. */
export const RENEWALS = 'kr';
/** Lease id and key to nothing. */
export const ATTACHMENTS = 'ka';

/** Sorts after every binary string. */
const BEYOND = '\u0100';

/** The keys in [from, to). */
export interface Span {
  readonly from: string;
  readonly to: string;
}

export function spanFrom(from: string): Span {
  return { from, to: BEYOND };
}

export const EVERYTHING = spanFrom('');

export function spanOf({ key, end }: KeyRange): Span {
  if (!end) return { from: key, to: `${key}\0` };
  if (end === '\0') return spanFrom(key);
  return { from: key, to: end < key ? key : end };
}

export function* keysIn(
  store: StoreReader,
  table: string,
  { from, to }: Span,
  descending = false,
): Generator<string, undefined> {
  for (const key of store.keys(table + from, table + to, descending ? 'descending' : 'ascending')) {
    yield key.slice(table.length);
  }
}

/** The store's own strings, which cost nothing to hold and little to look up. It may then change. */
export function storeKeysIn(store: StoreReader, table: string, { from, to }: Span): string[] {
  return [...store.keys(table + from, table + to)];
}

export function countIn(store: StoreReader, table: string, { from, to }: Span): number {
  return store.count(table + from, table + to);
}
