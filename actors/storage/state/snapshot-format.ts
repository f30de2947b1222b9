/**
 * A snapshot is a generation's rows, manifest first, cut into chunks. Numbers are little-endian.
 *
 *   chunk: checksum u32, length u32, format u8, last u8, rows
 *   row:   space u8, key length u32, value length u32, key in UTF-8, value
 *
 * A chunk's CRC-32 covers the rest of it and continues from that of the chunk before, so a chunk
 * that is out of place, or from another snapshot, fails it.
 *
 * A file saved through etcd's API goes on with zeros, up to a multiple of 512 bytes, and a SHA-256.
 */
import { crc32 } from '../crc32.ts';
import { type Row, Space } from './engine.ts';

const SNAPSHOT_FORMAT = 1;
export const CHUNK_BYTES = 256 * 1024;
/** The most that a key and its value, or a journal entry, may take: one frame must carry it. */
export const MAX_ITEM_BYTES = 36 * 1024 * 1024;
/** The most at feature level 1. */
export const FIRST_ITEM_BYTES = 6 * 1024 * 1024;
const MAX_CHUNK_BYTES = MAX_ITEM_BYTES + 1024;

const CHECKSUM_BYTES = 4;
const LENGTH_OFFSET = 4;
const FORMAT_OFFSET = 8;
const LAST_OFFSET = 9;
const CHUNK_HEADER_BYTES = 10;
const ROW_HEADER_BYTES = 9;
const PADDED_TO_BYTES = 512;
const SHA256_BYTES = 32;

/** This snapshot cannot be read to its end, or used. The live state is unharmed. */
export class SnapshotError extends Error {
  override readonly name = 'SnapshotError';
}

export interface SnapshotChunk {
  readonly bytes: Uint8Array;
  readonly last: boolean;
}

export function encodedLength({ key, value }: Row): number {
  return ROW_HEADER_BYTES + Buffer.byteLength(key) + value.length;
}

export class ChunkEncoder {
  #checksum = 0;

  encode(rows: readonly Row[], last: boolean): SnapshotChunk {
    const bytes = Buffer.alloc(rows.reduce((n, row) => n + encodedLength(row), CHUNK_HEADER_BYTES));
    bytes.writeUInt32LE(bytes.length, LENGTH_OFFSET);
    bytes[FORMAT_OFFSET] = SNAPSHOT_FORMAT;
    bytes[LAST_OFFSET] = Number(last);
    let offset = CHUNK_HEADER_BYTES;
    for (const { space, key, value } of rows) {
      const keyLength = bytes.write(key, offset + ROW_HEADER_BYTES);
      offset = bytes.writeUInt8(space, offset);
      offset = bytes.writeUInt32LE(keyLength, offset);
      offset = bytes.writeUInt32LE(value.length, offset) + keyLength;
      bytes.set(value, offset);
      offset += value.length;
    }
    this.#checksum = crc32(bytes.subarray(CHECKSUM_BYTES), this.#checksum);
    bytes.writeUInt32LE(this.#checksum);
    return { bytes, last };
  }
}

export class ChunkDecoder {
  #checksum = 0;
  #count = 0;

  /** The rows are copies. */
  decode(chunk: Uint8Array): { rows: Row[]; last: boolean } {
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    if (bytes.length < CHUNK_HEADER_BYTES) throw this.#fault('is cut short');
    const checksum = crc32(bytes.subarray(CHECKSUM_BYTES), this.#checksum);
    if (checksum !== bytes.readUInt32LE()) throw this.#fault('fails its checksum');
    if (bytes[FORMAT_OFFSET] !== SNAPSHOT_FORMAT) {
      throw this.#fault(`has format ${bytes[FORMAT_OFFSET]}, which this version cannot read`);
    }
    const rows: Row[] = [];
    for (let offset = CHUNK_HEADER_BYTES; offset < bytes.length; ) {
      const keyStart = offset + ROW_HEADER_BYTES;
      if (keyStart > bytes.length) throw this.#fault('is malformed');
      const space = bytes[offset] as Space;
      const valueStart = keyStart + bytes.readUInt32LE(offset + 1);
      offset = valueStart + bytes.readUInt32LE(offset + 5);
      if (offset > bytes.length || space > Space.values) throw this.#fault('is malformed');
      const key = bytes.toString('utf8', keyStart, valueStart);
      rows.push({ space, key, value: new Uint8Array(bytes.subarray(valueStart, offset)) });
    }
    this.#checksum = checksum;
    this.#count++;
    return { rows, last: bytes[LAST_OFFSET] === 1 };
  }

  #fault(fault: string): SnapshotError {
    return new SnapshotError(`Chunk ${this.#count} of the snapshot ${fault}.`);
  }
}

/** It starts with a header of zeros, which no chunk has. */
export function paddingAfter(bytes: number): Buffer {
  const blocks = Math.ceil((bytes + CHUNK_HEADER_BYTES) / PADDED_TO_BYTES);
  return Buffer.alloc(blocks * PADDED_TO_BYTES - bytes);
}

/** Finds the chunks in a stream, such as a file, that has them end to end. */
export async function* splitChunks(stream: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let held = Buffer.alloc(0);
  let offset = 0;
  /** Joined only once they complete the chunk, or a long one would be copied for each piece. */
  const pieces: Uint8Array[] = [];
  let missingBytes = 0;
  const trailerBytes = (): number => paddingAfter(offset).length + SHA256_BYTES;
  for await (const piece of stream) {
    pieces.push(piece);
    missingBytes -= piece.length;
    if (missingBytes > 0) continue;
    held = Buffer.concat([held, ...pieces.splice(0)]);
    while (held.length >= CHUNK_HEADER_BYTES) {
      const length = held.readUInt32LE(LENGTH_OFFSET);
      if (length === 0 && offset > 0 && held.length <= trailerBytes()) break;
      if (length < CHUNK_HEADER_BYTES || length > MAX_CHUNK_BYTES) {
        throw new SnapshotError('This is not a snapshot, or the length of a chunk is damaged.');
      }
      missingBytes = length - held.length;
      if (missingBytes > 0) break;
      yield held.subarray(0, length);
      held = held.subarray(length);
      offset += length;
    }
  }
  if (held.subarray(0, -SHA256_BYTES).equals(paddingAfter(offset))) return;
  if (held.length > 0) throw new SnapshotError('The snapshot ends in the middle of a chunk.');
}
