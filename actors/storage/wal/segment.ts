/** Steps on one segment file that creation, recovery and the writer share. */
import type { Instance } from '../../../machines/paxos/instance.ts';
import type { Pieces } from '../../../transport/pieces.ts';
import type { Disk } from '../disk.ts';
import { encodeSeal, type Segment, sealOffset } from './format.ts';

/** Copying this much to the page cache holds the thread for well under a millisecond. */
export const FILL_STEP_BYTES = 1024 * 1024;

/**
 * Linux caches a file in pieces as large as the writes that made it, and every later write and sync
 * walks the whole of each piece that it touches. Pieces of 1 MiB nearly double the cost of a group.
 */
const ZEROS = new Uint8Array(32 * 1024);

export function writeZeros(disk: Disk, name: string, from: number, to: number): void {
  for (let at = from; at < to; at += ZEROS.length) disk.write(name, at, ZEROS.subarray(0, to - at));
}

export function writeAtEnd(disk: Disk, { name, end }: Segment, group: Pieces): void {
  let at = end;
  for (const piece of group) {
    disk.write(name, at, piece);
    at += piece.length;
  }
}

/** The offset after the last byte that is not zero, or `from` if there is none beyond it. */
export function endOfData(bytes: Buffer, from: number): number {
  const stride = 4096;
  let end = bytes.length;
  while (end - stride >= from && bytes.compare(ZEROS, 0, stride, end - stride, end) === 0) {
    end -= stride;
  }
  while (end > from && bytes[end - 1] === 0) end--;
  return end;
}

/** Moves the segment's end past a group. */
export function advance(segment: Segment, length: number, instances: readonly Instance[]): void {
  segment.end += length;
  for (const { index } of instances) segment.highestIndex = Math.max(segment.highestIndex, index);
}

/**
 * Call only after a sync; the next sync carries the seal to the disk. The two slots take turns,
 * so a power cut can tear only one of them.
 */
export function seal(disk: Disk, segment: Segment): void {
  disk.write(segment.name, sealOffset(segment.freeSeal), encodeSeal(segment));
  segment.freeSeal = segment.freeSeal === 0 ? 1 : 0;
}
