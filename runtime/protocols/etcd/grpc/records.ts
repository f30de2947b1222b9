/** The store's records as protocol buffers of `KeyValue`, with no object made on the way. */
import type { BorrowedBytes } from '../../../../actors/storage/state/borrowed-bytes.ts';
import type { LeaseId } from '../../../../machines/state/kv/commands.ts';
import {
  createRevisionOf,
  KEY,
  keyEnd,
  leaseOf,
  modRevisionOf,
  versionOf,
} from '../../../../machines/state/kv/record.ts';
import type { Page } from '../calls/page.ts';
import { holdsStored, isStored, type Part, StoredEntries } from '../calls/stored-entries.ts';
import type { Field, Fields, Layout } from '../schema.ts';
import { encodeProtobuf } from './protobuf.ts';

/** A field's number and wire type. */
const TAG = {
  key: 0x0a,
  createRevision: 0x10,
  modRevision: 0x18,
  version: 0x20,
  value: 0x2a,
  lease: 0x30,
} as const;
/** A call to copy costs as much as moving this many bytes one by one. */
const SHORT_BYTES = 40;

/** What the record takes in a response, with its tag and its length. */
export function encodedBytes(record: BorrowedBytes, keysOnly: boolean): number {
  return delimitedBytes(bodyBytes(record, keysOnly));
}

/** The message, cut at its StoredEntries. */
export function partsOf(layout: Layout, message: object): Part[] {
  if (!holdsStored(layout, message)) return [encodeProtobuf(layout, message)];
  return layout.flatMap((field): Part | Part[] => {
    const value = (message as Fields)[field.name];
    if (!isStored(field, value)) return encodeProtobuf([field], message);
    const tag = tagOf(field);
    if (value instanceof StoredEntries) {
      const { keysOnly } = value.range;
      return {
        entries: value,
        write: (record: BorrowedBytes, page: Page) => write(record, keysOnly, tag, page),
      };
    }
    return ((field.isList ? value : [value]) as object[]).flatMap((item) => {
      const parts = partsOf(field.layout, item);
      const bytes = bytesOfParts(parts);
      const head = Buffer.allocUnsafe(1 + varintBytes(bytes));
      writeVarint(head, 0, tag, bytes);
      return [head, ...parts];
    });
  });
}

export function bytesOfParts(parts: readonly Part[]): number {
  let bytes = 0;
  for (const part of parts) bytes += Buffer.isBuffer(part) ? part.length : part.entries.bytes;
  return bytes;
}

/** Of a delimited field. No response has one whose number needs a second byte. */
function tagOf({ number }: Field): number {
  return (number << 3) | 2;
}

function bodyBytes({ bytes, start, end }: BorrowedBytes, keysOnly: boolean): number {
  const valueStart = keyEnd(bytes, start);
  const lease = leaseOf(bytes, start);
  return (
    delimitedBytes(valueStart - start - KEY) +
    (1 + varintBytes(createRevisionOf(bytes, start))) +
    (1 + varintBytes(modRevisionOf(bytes, start))) +
    (1 + varintBytes(versionOf(bytes, start))) +
    (keysOnly || valueStart === end ? 0 : delimitedBytes(end - valueStart)) +
    (lease === 0 ? 0 : 1 + varintBytes(unsigned(lease)))
  );
}

function write(record: BorrowedBytes, keysOnly: boolean, tag: number, page: Page): void {
  const { bytes, start, end } = record;
  const length = bodyBytes(record, keysOnly);
  const valueStart = keyEnd(bytes, start);
  const lease = leaseOf(bytes, start);
  let at = page.extend(delimitedBytes(length));
  const target = page.bytes;
  at = writeVarint(target, at, tag, length);
  at = writeBytes(target, at, TAG.key, bytes, start + KEY, valueStart);
  at = writeVarint(target, at, TAG.createRevision, createRevisionOf(bytes, start));
  at = writeVarint(target, at, TAG.modRevision, modRevisionOf(bytes, start));
  at = writeVarint(target, at, TAG.version, versionOf(bytes, start));
  if (!keysOnly && valueStart < end) at = writeBytes(target, at, TAG.value, bytes, valueStart, end);
  if (lease !== 0) writeVarint(target, at, TAG.lease, unsigned(lease));
}

function unsigned(id: LeaseId): number | bigint {
  return id < 0 ? BigInt.asUintN(64, BigInt(id)) : id;
}

function delimitedBytes(length: number): number {
  return 1 + varintBytes(length) + length;
}

function varintBytes(value: number | bigint): number {
  if (typeof value === 'bigint') return Math.ceil(value.toString(2).length / 7);
  let count = 1;
  for (let limit = 128; value >= limit; limit *= 128) count++;
  return count;
}

/** Writes the tag and the number, and returns where they end. */
function writeVarint(target: Buffer, start: number, tag: number, value: number | bigint): number {
  let at = start;
  let rest = value;
  target[at++] = tag;
  // Two bytes leave few enough bits for a number.
  for (let count = 0; typeof rest === 'bigint'; count++) {
    target[at++] = Number(rest & 127n) | 128;
    rest = count === 1 ? Number(rest >> 7n) : rest >> 7n;
  }
  for (; rest >= 128; rest = Math.floor(rest / 128)) target[at++] = (rest & 127) | 128;
  target[at] = rest;
  return at + 1;
}

function writeBytes(
  target: Buffer,
  start: number,
  tag: number,
  source: Uint8Array,
  from: number,
  to: number,
): number {
  const at = writeVarint(target, start, tag, to - from);
  if (to - from > SHORT_BYTES) target.set(source.subarray(from, to), at);
  else for (let i = from; i < to; i++) target[at + i - from] = source[i] as number;
  return at + to - from;
}
