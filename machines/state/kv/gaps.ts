/** The revisions that restores have skipped. Every other revision but the first has a change. */
import type { Store, StoreReader } from '../state-machine.ts';
import { unknownFormat } from '../unknown-format.ts';
import { readUint48, UINT48_BYTES, writeUint48 } from './bytes.ts';
import { GAPS } from './tables.ts';

const FORMAT = 1;
const HEADER_BYTES = 2;
const GAP_BYTES = 2 * UINT48_BYTES;

/**
 * The store went from `after` straight to `to`, and is the same at both. Those between may have
 * meant something else in the cluster that was lost, so they count as compacted.
 */
export interface Gap {
  readonly after: number;
  readonly to: number;
}

const PENDING = ['nothing', 'skip', 'skip and compact'] as const;

/** What a restore has left for its cluster's first batch to do. */
export type Pending = (typeof PENDING)[number];

const NO_GAPS: readonly Gap[] = [];

/** Oldest first. Some may lie before the compact revision. */
export function readGaps(store: StoreReader): readonly Gap[] {
  const bytes = readRow(store);
  if (bytes === undefined) return NO_GAPS;
  const gaps: Gap[] = [];
  for (let at = HEADER_BYTES; at < bytes.length; at += GAP_BYTES) {
    gaps.push({ after: readUint48(bytes, at), to: readUint48(bytes, at + UINT48_BYTES) });
  }
  return gaps;
}

export function readPending(store: StoreReader): Pending {
  return PENDING[readRow(store)?.[1] ?? 0] as Pending;
}

export function writeGaps(store: Store, gaps: readonly Gap[], pending: Pending): void {
  const bytes = new Uint8Array(HEADER_BYTES + gaps.length * GAP_BYTES);
  bytes.set([FORMAT, PENDING.indexOf(pending)]);
  gaps.forEach(({ after, to }, index) => {
    const at = HEADER_BYTES + index * GAP_BYTES;
    writeUint48(bytes, at, after);
    writeUint48(bytes, at + UINT48_BYTES, to);
  });
  store.put(GAPS, bytes);
}

function readRow(store: StoreReader): Uint8Array | undefined {
  const bytes = store.get(GAPS);
  if (bytes === undefined || bytes[0] === FORMAT) return bytes;
  throw unknownFormat('the skipped revisions', bytes[0], FORMAT);
}

export function gapAround(gaps: readonly Gap[], revision: number): Gap | undefined {
  return gaps.find(({ after, to }) => after < revision && revision < to);
}

/** How many of the revisions in [from, end) were not skipped. */
export function countRevisions(gaps: readonly Gap[], from: number, end: number): number {
  let count = end - from;
  for (const { after, to } of gaps) {
    count -= Math.max(0, Math.min(end, to + 1) - Math.max(from, after + 1));
  }
  return count;
}

/** The revision of the first change after `revision`, which is not inside a gap. */
export function revisionAfter(gaps: readonly Gap[], revision: number): number {
  return gaps.reduce((last, { after, to }) => (after === last ? to : last), revision) + 1;
}

/** The revision that lies `count` changing revisions before the latest. */
export function revisionBefore(gaps: readonly Gap[], latest: number, count: number): number {
  return gaps.reduceRight(
    (revision, { after, to }) => (revision < to ? revision - (to - after) : revision),
    latest - count,
  );
}
