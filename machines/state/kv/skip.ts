/**
 * Moves the revision past all that a lost cluster may have given out, as fencing tokens or to
 * watchers. A fixed step would not do: one backup restored twice would give the same ones twice.
 * So the revision is set from the time, which runs faster than a cluster writes.
 */
import type { Store } from '../state-machine.ts';
import type { Revised, SkipRequest } from './commands.ts';
import { compact } from './compaction.ts';
import { KvError } from './errors.ts';
import { type Gap, readGaps, readPending, writeGaps } from './gaps.ts';
import { writeHead } from './head.ts';
import { Writer } from './writer.ts';

export const SKIP_FEATURE_LEVEL = 2;

/** The start of 2025. With this rate, the time gives a revision until 2104. */
const EPOCH_MS = 1_735_689_600_000;
const REVISIONS_PER_MS = 100;
/** For when the time gives no revision that is ahead. */
const FALLBACK_STEP = 1_000_000_000;
/** Leaves 31 trillion of the stored format's 2^48 for writes. */
export const MAX_SKIPPED_REVISION = 250_000_000_000_000;
export const MAX_GAPS = 16;

export interface Renumbering {
  /** Absent to go by the time. */
  readonly bumpRevision?: number;
  readonly markCompacted?: boolean;
}

/**
 * Gives the same state on every founder. They restore at different times, so the time has to come
 * through their log, in a `skip`.
 */
export function renumber(store: Store, { bumpRevision, markCompacted = false }: Renumbering): void {
  const writer = new Writer(store);
  const to = writer.head.revision + (bumpRevision ?? FALLBACK_STEP);
  if (to > MAX_SKIPPED_REVISION && bumpRevision !== 0) {
    throw new KvError(
      'bad-request',
      `the revision would go from ${writer.head.revision} to over ${MAX_SKIPPED_REVISION}: ` +
        'give a smaller --bump-revision',
    );
  }
  if (bumpRevision === undefined) {
    writeGaps(store, readGaps(store), markCompacted ? 'skip and compact' : 'skip');
  } else {
    skipTo(writer, to, markCompacted);
    writeHead(store, writer.head);
  }
}

export function skip(writer: Writer, { timeMs, always }: SkipRequest): Revised {
  const { store, head } = writer;
  const pending = readPending(store);
  if (always || pending !== 'nothing') {
    const byTime = (timeMs - EPOCH_MS) * REVISIONS_PER_MS;
    const isUsable = byTime > head.revision && byTime <= MAX_SKIPPED_REVISION;
    const to = isUsable ? byTime : head.revision + FALLBACK_STEP;
    skipTo(writer, to, pending === 'skip and compact');
  }
  return { revision: head.revision };
}

function skipTo(writer: Writer, to: number, markCompacted: boolean): void {
  const { store, head } = writer;
  const gaps = readGaps(store).filter((gap) => gap.to >= head.compactRevision);
  if (to > head.revision) gaps.push({ after: head.revision, to });
  head.revision = to;
  writeGaps(store, gaps, 'nothing');

  // The oldest gap can be forgotten only with the history around it.
  const excess = gaps.length > MAX_GAPS ? (gaps.at(-MAX_GAPS) as Gap).to : 0;
  const revision = markCompacted ? to : excess;
  if (revision > head.compactRevision) compact(writer, { op: 'compact', revision });
}
