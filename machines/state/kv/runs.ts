/**
 * A run is a stretch of the journal that one large delete appended, in the order of its keys. It
 * stands for their tombstones, each of which would cost more than the deletion, and as much again
 * to compact.
 */

import { bisect } from '../bisect.ts';
import type { JournalReader, Store, StoreReader } from '../state-machine.ts';
import { unknownFormat } from '../unknown-format.ts';
import { readUint48, UINT48_BYTES, writeUint48 } from './bytes.ts';
import type { Key } from './commands.ts';
import { absentEntry, compareKey, depthOf, encodeRecord, type KeyRecord, keyOf } from './record.ts';
import { RUNS, type Span } from './tables.ts';

const RUN_FEATURE_LEVEL = 2;
export const MIN_RUN_KEYS = 4096;
/** A put of a new key looks at every run. So the more there are, the longer the next must be. */
const RUNS_PER_DOUBLING = 4;

const FORMAT = 1;
const RUN_BYTES = 3 * UINT48_BYTES;

/** The positions [start, end). Compaction never splits one, since it is of one revision. */
export interface Run {
  readonly start: number;
  readonly end: number;
  readonly revision: number;
}

const NO_RUNS: readonly Run[] = [];

/** Newest first. */
export function readRuns(store: StoreReader): readonly Run[] {
  const bytes = store.get(RUNS);
  if (bytes === undefined) return NO_RUNS;
  if (bytes[0] !== FORMAT) {
    throw unknownFormat('the runs of deleted keys', bytes[0], FORMAT);
  }
  const runs: Run[] = [];
  for (let at = 1; at < bytes.length; at += RUN_BYTES) {
    runs.push({
      start: readUint48(bytes, at),
      end: readUint48(bytes, at + UINT48_BYTES),
      revision: readUint48(bytes, at + 2 * UINT48_BYTES),
    });
  }
  return runs;
}

export function writeRuns(store: Store, runs: readonly Run[]): void {
  const bytes = new Uint8Array(1 + runs.length * RUN_BYTES);
  bytes[0] = FORMAT;
  runs.forEach(({ start, end, revision }, index) => {
    const at = 1 + index * RUN_BYTES;
    writeUint48(bytes, at, start);
    writeUint48(bytes, at + UINT48_BYTES, end);
    writeUint48(bytes, at + 2 * UINT48_BYTES, revision);
  });
  if (runs.length > 0) store.put(RUNS, bytes);
  else store.delete(RUNS);
}

export function makesRun(store: StoreReader, keys: number): boolean {
  if (keys < MIN_RUN_KEYS || store.featureLevel < RUN_FEATURE_LEVEL) return false;
  return keys >= MIN_RUN_KEYS << Math.floor(readRuns(store).length / RUNS_PER_DOUBLING);
}

/** The tombstone that the change at `position` wrote, if it is in a run. `key` is that change's. */
export function tombstoneAt(store: StoreReader, key: Key, position: number): KeyRecord | undefined {
  const run = readRuns(store).find(({ start, end }) => start <= position && position < end);
  if (!run) return undefined;
  const depth = depthOf(store.journal.at(position)) + 1;
  const links = { since: position + 1, depth, skip: position };
  return encodeRecord(absentEntry(key, run.revision), links);
}

/** From the latest run that has the key. A row in either table would be later still. */
export function tombstoneInRuns(store: StoreReader, key: Key): KeyRecord | undefined {
  for (const run of readRuns(store)) {
    const position = search(store.journal, run, key);
    if (position < run.end && compareKey(store.journal.at(position), key) === 0) {
      return tombstoneAt(store, key, position);
    }
  }
  return undefined;
}

export function* keysInRun(
  journal: JournalReader,
  run: Run,
  { from, to }: Span,
  descending: boolean,
): Generator<Key, undefined> {
  const low = search(journal, run, from);
  const high = search(journal, run, to);
  for (let step = 0; step < high - low; step++) {
    yield keyOf(journal.at(descending ? high - 1 - step : low + step));
  }
}

/** The first position whose key is not below `key`. Most keys lie outside, so the ends go first. */
function search(journal: JournalReader, { start, end }: Run, key: Key): number {
  if (compareKey(journal.at(start), key) >= 0) return start;
  if (compareKey(journal.at(end - 1), key) < 0) return end;
  const low = start + 1;
  return low + bisect(end - 1 - low, (step) => compareKey(journal.at(low + step), key) < 0);
}
