/** The acceptor's write-ahead log. docs/internals/storage.md says what it survives and detects. */

import { invariant } from '../../../machines/invariant.ts';
import type { AcceptorRecord } from '../../../machines/paxos/durable.ts';
import type { Fail } from '../../host/ports.ts';
import { attempt, type Disk } from '../disk.ts';
import {
  FIRST_SEQUENCE,
  newSegment,
  type Owner,
  sequenceOf,
  UNFINISHED_SEGMENT,
} from './format.ts';
import { recover } from './recovery.ts';
import { writeZeros } from './segment.ts';
import { type Wal, WalWriter } from './writer.ts';

export type { Wal };

const DEFAULT_SEGMENT_BYTES = 8 * 1024 * 1024;
export const MIN_SEGMENT_BYTES = 1024;
/** The first segment is filled before the peer starts, so it is small. */
const FIRST_SEGMENT_BYTES = 1024 * 1024;

export interface WalOptions {
  readonly disk: Disk;
  readonly identity: Owner;
  readonly segmentBytes?: number;
}

export interface OpenedWal {
  readonly wal: Wal;
  /** Its instances are in order of index. */
  readonly recovered: AcceptorRecord;
  readonly droppedTailBytes: number;
}

/**
 * Makes a new peer's empty log, and may be repeated after a crash. It is apart from `openWal` so
 * that a log whose every file was lost is never taken for a new one.
 */
export function createWal(options: WalOptions): void {
  const { disk, identity } = options;
  const size = Math.min(segmentBytesOf(options), FIRST_SEGMENT_BYTES);
  try {
    attempt('create the write-ahead log in', disk.path, () => {
      const names = disk.list();
      if (!names.some((name) => sequenceOf(name) !== undefined)) {
        const { segment, head } = newSegment(identity, FIRST_SEQUENCE, size);
        if (names.includes(UNFINISHED_SEGMENT)) disk.remove(UNFINISHED_SEGMENT);
        disk.create(UNFINISHED_SEGMENT);
        disk.write(UNFINISHED_SEGMENT, 0, head);
        writeZeros(disk, UNFINISHED_SEGMENT, head.length, size);
        disk.syncNow(UNFINISHED_SEGMENT);
        disk.rename(UNFINISHED_SEGMENT, segment.name);
      }
      disk.syncFolderNow();
    });
  } finally {
    disk.close();
  }
}

/**
 * Recovers a log that `createWal` made, or throws a DamageError or StorageError. Later failures
 * go to `fail`, once, and no append is reported synced from then on.
 */
export function openWal(options: WalOptions & { readonly fail: Fail }): OpenedWal {
  const { disk, identity, fail } = options;
  const segmentBytes = segmentBytesOf(options);
  try {
    const { segments, ...found } = attempt('recover the write-ahead log in', disk.path, () =>
      recover(disk, identity),
    );
    return { wal: new WalWriter({ disk, identity, fail, segmentBytes }, segments), ...found };
  } catch (error) {
    disk.close();
    throw error;
  }
}

function segmentBytesOf({ segmentBytes = DEFAULT_SEGMENT_BYTES }: WalOptions): number {
  invariant(segmentBytes >= MIN_SEGMENT_BYTES, `a segment has ${MIN_SEGMENT_BYTES} bytes or more`);
  return segmentBytes;
}
