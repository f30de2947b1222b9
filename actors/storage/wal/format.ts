/** The bytes of a segment: a header, two seals, then groups. docs/internals/formats.md has the tables. */

import { invariant } from '../../../machines/invariant.ts';
import type { AcceptorRecord } from '../../../machines/paxos/durable.ts';
import type { Batch, Instance, Value } from '../../../machines/paxos/instance.ts';
import { decode, encode } from '../../../transport/codec.ts';
import { coalesce, lengthOf, type Pieces } from '../../../transport/pieces.ts';
import type { Identity } from '../../host/identity.ts';
import { crc32 } from '../crc32.ts';

export const WAL_FORMAT = 1;

const MAGIC = 'QUORWAL\n';
const HEADER_CHECKSUM_AT = 476;
export const SEALS_AT = 480;
const SEAL_BYTES = 16;
export const FIRST_GROUP_AT = 512;
const GROUP_PREFIX_BYTES = 12;

export const FIRST_SEQUENCE = 1;
/** A segment has this name until it is whole and synced. */
export const UNFINISHED_SEGMENT = 'next.tmp';

export type Owner = Pick<Identity, 'clusterId' | 'id' | 'incarnation'>;

export interface Header extends Owner {
  readonly format: number;
  readonly sequence: number;
  /** The preallocated length. The file may grow past it, but is never shorter. */
  readonly size: number;
}

export interface Group {
  readonly record: AcceptorRecord;
  /** The first segment still needed once this group is synced. */
  readonly oldest: number;
  /** Whether the log goes on in the next segment, which then already exists. */
  readonly closes: boolean;
}

export type SealSlot = 0 | 1;

/** What is known of a segment that is on disk. */
export interface Segment {
  readonly name: string;
  readonly sequence: number;
  readonly size: number;
  /** The header's checksum. It seeds all others, so bytes are valid only where they were put. */
  readonly salt: number;
  /** Where the next group goes. */
  end: number;
  /** The slot that does not hold the newest seal. */
  freeSeal: SealSlot;
  highestIndex: number;
}

export function segmentName(sequence: number): string {
  return `${String(sequence).padStart(12, '0')}.wal`;
}

export function sequenceOf(name: string): number | undefined {
  return /^\d{12}\.wal$/.test(name) ? Number.parseInt(name, 10) : undefined;
}

export function blankSegment({ sequence, size }: Header, head: Buffer): Segment {
  const salt = head.readUInt32LE(HEADER_CHECKSUM_AT);
  const name = segmentName(sequence);
  return { name, sequence, size, salt, end: FIRST_GROUP_AT, freeSeal: 0, highestIndex: 0 };
}

/** A new segment, and its bytes up to the first group. */
export function newSegment(
  { clusterId, id, incarnation }: Owner,
  sequence: number,
  size: number,
): { segment: Segment; head: Buffer } {
  const header: Header = { format: WAL_FORMAT, clusterId, id, incarnation, sequence, size };
  const text = MAGIC + JSON.stringify(header);
  invariant(Buffer.byteLength(text) <= HEADER_CHECKSUM_AT, 'an identity fits in a header');
  const head = Buffer.alloc(FIRST_GROUP_AT, ' ');
  head.write(text);
  head.writeUInt32LE(crc32(head.subarray(0, HEADER_CHECKSUM_AT)), HEADER_CHECKSUM_AT);
  const segment = blankSegment(header, head);
  head.set(encodeSeal(segment), sealOffset(0));
  head.set(encodeSeal(segment), sealOffset(1));
  return { segment, head };
}

export function decodeHeader(bytes: Buffer): Header | undefined {
  const whole =
    bytes.length >= FIRST_GROUP_AT &&
    bytes.toString('latin1', 0, MAGIC.length) === MAGIC &&
    bytes.readUInt32LE(HEADER_CHECKSUM_AT) === crc32(bytes.subarray(0, HEADER_CHECKSUM_AT));
  return whole ? JSON.parse(bytes.toString('utf8', MAGIC.length, HEADER_CHECKSUM_AT)) : undefined;
}

export function sealOffset(slot: SealSlot): number {
  return SEALS_AT + slot * SEAL_BYTES;
}

/** A seal says that the segment was synced up to `end`, so nothing before that can be torn. */
export function encodeSeal({ salt, end }: Segment): Buffer {
  const seal = Buffer.allocUnsafe(SEAL_BYTES).fill(0);
  seal.writeUIntLE(end, 4, 6);
  seal.writeUInt32LE(crc32(seal.subarray(4), salt));
  return seal;
}

export function decodeSeal(bytes: Buffer, { salt }: Segment, slot: SealSlot): number | undefined {
  const seal = bytes.subarray(sealOffset(slot), sealOffset(slot) + SEAL_BYTES);
  return seal.readUInt32LE() === crc32(seal.subarray(4), salt) ? seal.readUIntLE(4, 6) : undefined;
}

/** A batch's commands follow the outline, which holds only their length. */
type OutlinedValue = Exclude<Value, Batch> | (Omit<Batch, 'commands'> & { commands: number });
type Outline = [
  promised: number,
  lastCommitted: number,
  trimmed: number,
  oldest: number,
  closes: boolean,
  instances: [index: number, ballot: number, value: OutlinedValue][],
];

function checksumAtEnd({ salt, end }: Segment, group: Pieces): number {
  return group.reduce(
    (sum, piece, i) => crc32(i === 0 ? piece.subarray(4) : piece, sum),
    (salt ^ end) >>> 0,
  );
}

/** Commands bypass the CBOR encoder, whose buffer would stay as large as the largest group. */
export function encodeGroup({ record, oldest, closes }: Group, segment: Segment): Pieces {
  const commands: Uint8Array[] = [];
  const instances = record.instances.map(({ index, ballot, value }): Outline[5][number] => {
    if (value.kind !== 'batch') return [index, ballot, value];
    commands.push(value.commands);
    return [index, ballot, { ...value, commands: value.commands.length }];
  });
  const { promised, lastCommitted, trimmed } = record;
  const outline = encode([
    promised,
    lastCommitted,
    trimmed,
    oldest,
    closes,
    instances,
  ] satisfies Outline);
  const group = coalesce([Buffer.allocUnsafe(GROUP_PREFIX_BYTES), outline, ...commands]);
  const prefix = group[0] as Buffer;
  prefix.writeUInt32LE(lengthOf(group), 4);
  prefix.writeUInt32LE(outline.length, 8);
  prefix.writeUInt32LE(checksumAtEnd(segment, group));
  return group;
}

/** The group at the segment's `end`, if a whole one is there. It shares no memory with `bytes`. */
export function decodeGroup(
  bytes: Buffer,
  segment: Segment,
): (Group & { length: number }) | undefined {
  const rest = bytes.subarray(segment.end);
  if (rest.length < GROUP_PREFIX_BYTES) return undefined;
  const length = rest.readUInt32LE(4);
  if (length <= GROUP_PREFIX_BYTES || length > rest.length) return undefined;
  if (rest.readUInt32LE() !== checksumAtEnd(segment, [rest.subarray(0, length)])) return undefined;

  let at = GROUP_PREFIX_BYTES + rest.readUInt32LE(8);
  const outline = decode(rest.subarray(GROUP_PREFIX_BYTES, at)) as Outline;
  const [promised, lastCommitted, trimmed, oldest, closes, outlined] = outline;
  const instances = outlined.map(([index, ballot, value]): Instance => {
    if (value.kind !== 'batch') return { index, ballot, value };
    const commands = new Uint8Array(rest.subarray(at, at + value.commands));
    at += value.commands;
    return { index, ballot, value: { ...value, commands } };
  });
  return { record: { promised, lastCommitted, trimmed, instances }, oldest, closes, length };
}
