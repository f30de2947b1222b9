/** A record is one state of one key. The tables and the journal hold the same bytes. */
import {
  briefBytes,
  NO_BYTES,
  readLeaseId,
  readString,
  readUint32,
  readUint48,
  writeLeaseId,
  writeString,
  writeUint32,
  writeUint48,
} from './bytes.ts';
import type { Entry, Key, LeaseId } from './commands.ts';
import { ENTRY_OVERHEAD_BYTES } from './limits.ts';
import type { Span } from './tables.ts';

export type KeyRecord = Uint8Array;

const MOD_REVISION = 0;
const CREATE_REVISION = 6;
const VERSION = 12;
const LEASE = 18;
const SINCE = 26;
const DEPTH = 32;
const SKIP = 38;
const KEY_LENGTH = 44;
export const KEY = 48;

/** Where a record stands in the history of its key. */
export interface Links {
  /** The first journal position at which this is the key's state. Its parent lies just before. */
  readonly since: number;
  /** How many ancestors it has had. */
  readonly depth: number;
  /** The journal position of an ancestor, for searching without visiting every parent. */
  readonly skip: number;
}

export const NO_LINKS: Links = { since: 0, depth: 0, skip: 0 };

// With `at`, these read a record that starts there in larger bytes.
export const modRevisionOf = (record: KeyRecord, at = 0): number =>
  readUint48(record, at + MOD_REVISION);
export const createRevisionOf = (record: KeyRecord, at = 0): number =>
  readUint48(record, at + CREATE_REVISION);
export const versionOf = (record: KeyRecord, at = 0): number => readUint48(record, at + VERSION);
export const leaseOf = (record: KeyRecord, at = 0): LeaseId => readLeaseId(record, at + LEASE);
export const sinceOf = (record: KeyRecord, at = 0): number => readUint48(record, at + SINCE);
export const depthOf = (record: KeyRecord): number => readUint48(record, DEPTH);
export const skipOf = (record: KeyRecord): number => readUint48(record, SKIP);
export const keyOf = (record: KeyRecord): Key => readString(record, KEY, keyEnd(record));
export const valueIn = (record: KeyRecord): Uint8Array => record.subarray(keyEnd(record));

/** False for a record which says that its key does not exist. */
export const isLive = (record: KeyRecord): boolean => versionOf(record) !== 0;

export function keyEnd(record: KeyRecord, at = 0): number {
  return at + KEY + readUint32(record, at + KEY_LENGTH);
}

/** What stands for a key that does not exist. */
export function absentEntry(key: Key, modRevision = 0): Entry {
  return { key, value: NO_BYTES, createRevision: 0, modRevision, version: 0, lease: 0 };
}

export function encodeRecord(entry: Entry, links: Links, allocate = briefBytes): KeyRecord {
  const { key, value } = entry;
  const record = allocate(KEY + key.length + value.length);
  writeUint48(record, MOD_REVISION, entry.modRevision);
  writeUint48(record, CREATE_REVISION, entry.createRevision);
  writeUint48(record, VERSION, entry.version);
  writeLeaseId(record, LEASE, entry.lease);
  writeUint48(record, SINCE, links.since);
  writeUint48(record, DEPTH, links.depth);
  writeUint48(record, SKIP, links.skip);
  writeUint32(record, KEY_LENGTH, key.length);
  writeString(record, KEY, key);
  record.set(value, KEY + key.length);
  return record;
}

export function entryOf(key: Key, record: KeyRecord, keysOnly = false): Entry {
  return {
    key,
    value: keysOnly ? NO_BYTES : valueIn(record),
    createRevision: createRevisionOf(record),
    modRevision: modRevisionOf(record),
    version: versionOf(record),
    lease: leaseOf(record),
  };
}

/** What an entry counts for in a page or a result. */
export function entryBytes({ key, value }: Entry): number {
  return key.length + value.length + ENTRY_OVERHEAD_BYTES;
}

/** Makes no string, because a scan of history passes over most of the records it meets. */
export function isInSpan(record: KeyRecord, { from, to }: Span): boolean {
  return compareKey(record, from) >= 0 && compareKey(record, to) < 0;
}

export function compareKey(record: KeyRecord, key: string): number {
  const length = keyEnd(record) - KEY;
  const shared = Math.min(length, key.length);
  for (let i = 0; i < shared; i++) {
    const difference = (record[KEY + i] as number) - key.charCodeAt(i);
    if (difference !== 0) return difference;
  }
  return length - key.length;
}
