/** Reads the log back, tells a torn tail from damage, and leaves what it returns durable. */
import { join } from 'node:path';
import { type AcceptorRecord, EMPTY_RECORD } from '../../../machines/paxos/durable.ts';
import type { Instance } from '../../../machines/paxos/instance.ts';
import { OperatorError } from '../../host/operator-error.ts';
import { attempt, DAMAGE_REMEDY, type Disk } from '../disk.ts';
import { DamageError } from '../errors.ts';
import {
  blankSegment,
  decodeGroup,
  decodeHeader,
  decodeSeal,
  FIRST_GROUP_AT,
  FIRST_SEQUENCE,
  type Group,
  type Owner,
  SEALS_AT,
  type Segment,
  segmentName,
  sequenceOf,
  UNFINISHED_SEGMENT,
  WAL_FORMAT,
} from './format.ts';
import { advance, endOfData, seal, writeZeros } from './segment.ts';

/** The segments in use, oldest first, the one being written, and its successor if that is ready. */
export interface Segments {
  readonly closed: Segment[];
  readonly active: Segment;
  readonly spare: Segment | undefined;
}

export interface Recovery {
  readonly segments: Segments;
  readonly recovered: AcceptorRecord;
  readonly droppedTailBytes: number;
}

interface Scan {
  readonly segment: Segment;
  readonly closes: boolean;
  readonly sealed: number;
  readonly seals: Uint8Array;
  /** The whole groups after `sealed`. */
  readonly unsealed: Uint8Array;
  readonly tornBytes: number;
}

/** Changes nothing on disk unless the whole log is sound. */
export function recover(disk: Disk, owner: Owner): Recovery {
  const names = disk.list();
  const present = new Set(names.flatMap((name) => sequenceOf(name) ?? []));
  const newest = [...present].reduce((a, b) => Math.max(a, b), FIRST_SEQUENCE);
  if (!present.has(newest)) throw missing(disk, newest);
  // A crash may undo any of the deletions of old segments, so a gap alone is not damage.
  let first = newest;
  while (present.has(first - 1)) first--;

  const instances = new Map<number, Instance>();
  let last: Group = { record: EMPTY_RECORD, oldest: FIRST_SEQUENCE, closes: false };
  const scans: Scan[] = [];
  for (let sequence = first; sequence <= newest; sequence++) {
    scans.push(
      scanSegment(disk, owner, sequence, (group) => {
        for (const instance of group.record.instances) instances.set(instance.index, instance);
        last = group;
      }),
    );
  }

  const active = scans.find(({ closes }) => !closes);
  if (active === undefined) throw missing(disk, newest + 1);
  const closed = scans.slice(0, scans.indexOf(active));
  const later = scans.slice(closed.length + 1);
  if (later.some(({ segment }) => segment.end > FIRST_GROUP_AT)) {
    const { sequence, end } = active.segment;
    throw damage(disk, sequence, end, 'its groups stop there, yet a later segment has more');
  }
  const { record, oldest } = last;
  if (oldest < first) throw missing(disk, first - 1);

  disk.syncFolderNow();
  for (const scan of closed) if (scan.unsealed.length > 0) settle(disk, scan);
  settle(disk, active);
  for (const sequence of present) if (sequence < oldest) disk.remove(segmentName(sequence));
  if (names.includes(UNFINISHED_SEGMENT)) disk.remove(UNFINISHED_SEGMENT);

  const kept = [...instances.values()].filter(({ index }) => index > record.trimmed);
  return {
    segments: {
      closed: closed.map(({ segment }) => segment).filter(({ sequence }) => sequence >= oldest),
      active: active.segment,
      spare: later[0]?.segment,
    },
    recovered: { ...record, instances: kept.sort((a, b) => a.index - b.index) },
    droppedTailBytes: active.tornBytes,
  };
}

/** Groups are only ever looked for where the one before ends, never inside a user's bytes. */
function scanSegment(
  disk: Disk,
  owner: Owner,
  sequence: number,
  found: (group: Group) => void,
): Scan {
  const name = segmentName(sequence);
  const file = attempt('read', join(disk.path, name), () => disk.read(name));
  const bytes = Buffer.from(file.buffer, file.byteOffset, file.length);
  const segment = checkHeader(disk, owner, sequence, bytes);

  const [left = 0, right = 0] = [decodeSeal(bytes, segment, 0), decodeSeal(bytes, segment, 1)];
  const sealed = Math.max(left, right);
  if (sealed === 0) throw damage(disk, sequence, SEALS_AT, 'neither seal is readable');
  segment.freeSeal = left > right ? 1 : 0;

  let closes = false;
  while (!closes) {
    const group = decodeGroup(bytes, segment);
    if (group === undefined) break;
    found(group);
    advance(segment, group.length, group.record.instances);
    closes = group.closes;
  }
  if (segment.end < sealed) {
    const problem = `no valid group is there, yet the file was synced up to offset ${sealed}`;
    throw damage(disk, sequence, segment.end, problem);
  }
  return {
    segment,
    closes,
    sealed,
    seals: new Uint8Array(bytes.subarray(SEALS_AT, FIRST_GROUP_AT)),
    unsealed: new Uint8Array(bytes.subarray(sealed, segment.end)),
    tornBytes: closes ? 0 : endOfData(bytes, segment.end) - segment.end,
  };
}

function checkHeader(disk: Disk, owner: Owner, sequence: number, bytes: Buffer): Segment {
  const header = decodeHeader(bytes);
  if (header === undefined) throw damage(disk, sequence, 0, 'its header is unreadable');
  if (header.format !== WAL_FORMAT) {
    throw new OperatorError(
      `${join(disk.path, segmentName(sequence))} has format ${header.format}, and this version of ` +
        `Quorate reads format ${WAL_FORMAT}. Run the version that wrote it, or a newer one.`,
    );
  }
  if (describe(header) !== describe(owner)) {
    throw damage(disk, sequence, 0, `it belongs to ${describe(header)}, not ${describe(owner)}`);
  }
  if (header.sequence !== sequence) {
    throw damage(disk, sequence, 0, `it was written as ${segmentName(header.sequence)}`);
  }
  if (bytes.length < header.size) {
    throw damage(disk, sequence, bytes.length, `it ends there, but had ${header.size} bytes`);
  }
  return blankSegment(header, bytes);
}

/**
 * Clears a torn tail and makes the rest durable. Unsealed bytes are written again first: after a
 * failed sync, Linux goes on serving them from its cache but never tries to store them again.
 */
function settle(disk: Disk, { segment, sealed, seals, unsealed, tornBytes }: Scan): void {
  attempt('sync', join(disk.path, segment.name), () => {
    disk.write(segment.name, SEALS_AT, seals);
    disk.write(segment.name, sealed, unsealed);
    writeZeros(disk, segment.name, segment.end, segment.end + tornBytes);
    disk.syncNow(segment.name);
    if (unsealed.length > 0) seal(disk, segment);
  });
}

function describe({ clusterId, id, incarnation }: Owner): string {
  return `peer ${id} (incarnation ${incarnation}) of cluster ${clusterId}`;
}

function damage(disk: Disk, sequence: number, offset: number, problem: string): DamageError {
  const path = join(disk.path, segmentName(sequence));
  return new DamageError(`${path} is damaged at offset ${offset}: ${problem}. ${DAMAGE_REMEDY}`);
}

function missing(disk: Disk, sequence: number): DamageError {
  const path = join(disk.path, segmentName(sequence));
  return new DamageError(`${path} is missing from the write-ahead log. ${DAMAGE_REMEDY}`);
}
