/**
 * The end of a write that is too large for one batch, since LevelDB holds a batch in memory several
 * times over. It goes to a file, which the first batch names, and from there to further batches.
 * After a crash, opening the database writes those again. Numbers are little-endian.
 *
 *   frame: checksum u32, length of its rows u32, rows
 *   row:   key length u32, value length i32 or -1 to delete, key in UTF-8, value
 *
 * A frame's CRC-32 covers the rest of it and continues from that of the frame before.
 */

import { type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from '../crc32.ts';
import { PRIVATE_FILE } from '../file-disk.ts';
import { seal, unseal } from './checksum.ts';
import { syncDirectory } from './level-files.ts';
import { damaged } from './manifest.ts';

const FILE = 'overflow';
const FORMAT = 1;
const FRAME_BYTES = 4 * 1024 * 1024;
const HEADER_BYTES = 8;
const DELETED = -1;

/** A row under LevelDB's own key. */
export type StoredChange = readonly [key: string, value: Uint8Array | undefined];

interface Reference {
  readonly format: number;
  /** The number of the write that it belongs to. */
  readonly write: number;
  readonly length: number;
  /** Of the last frame. */
  readonly checksum: number;
}

/** Returns the reference for the first batch to hold, once the file is durable. */
export async function writeOverflow(
  directory: string,
  write: number,
  slices: AsyncIterable<readonly StoredChange[]>,
): Promise<Uint8Array> {
  const file = await open(join(directory, FILE), 'w', PRIVATE_FILE);
  let frame = Buffer.allocUnsafe(FRAME_BYTES);
  let end = HEADER_BYTES;
  let length = 0;
  let checksum = write >>> 0;
  async function endFrame(): Promise<void> {
    frame.writeUInt32LE(end - HEADER_BYTES, 4);
    checksum = crc32(frame.subarray(4, end), checksum);
    frame.writeUInt32LE(checksum);
    await file.writeFile(frame.subarray(0, end));
    length += end;
    end = HEADER_BYTES;
  }
  try {
    for await (const slice of slices) {
      for (const [key, value] of slice) {
        const most = HEADER_BYTES + 3 * key.length + (value?.length ?? 0);
        if (end + most > frame.length) await endFrame();
        if (end + most > frame.length) frame = Buffer.allocUnsafe(end + most);
        const keyLength = frame.write(key, end + HEADER_BYTES);
        frame.writeUInt32LE(keyLength, end);
        frame.writeInt32LE(value?.length ?? DELETED, end + 4);
        end += HEADER_BYTES + keyLength;
        if (value) frame.set(value, end);
        end += value?.length ?? 0;
      }
    }
    await endFrame();
    await file.sync();
  } finally {
    await file.close();
  }
  await syncDirectory(directory);
  return seal({ format: FORMAT, write, length, checksum } satisfies Reference);
}

/** Gives the rows of each frame in turn. */
export async function* readOverflow(
  directory: string,
  write: number,
  sealed: Uint8Array,
): AsyncGenerator<Iterable<StoredChange>> {
  const path = join(directory, FILE);
  const reference = unseal(sealed) as Reference | undefined;
  if (reference?.format !== FORMAT || reference.write !== write) {
    throw damaged(directory, 'the reference to the end of its last write is wrong');
  }
  const file = await open(path);
  try {
    let checksum = write >>> 0;
    for (let offset = 0; offset < reference.length; ) {
      const header = await read(file, offset, HEADER_BYTES);
      const length = Math.min(header.readUInt32LE(4), reference.length - offset);
      const rows = await read(file, offset + HEADER_BYTES, length);
      checksum = crc32(header.subarray(4), checksum);
      if (length > 0) checksum = crc32(rows, checksum);
      if (checksum !== header.readUInt32LE()) throw damaged(path, 'the file fails its checksum');
      yield rowsOf(rows);
      offset += HEADER_BYTES + length;
    }
    if (checksum !== reference.checksum) throw damaged(path, 'the file is of another write');
  } finally {
    await file.close();
  }
}

export function removeOverflow(directory: string): Promise<void> {
  return rm(join(directory, FILE), { force: true });
}

/** Past the end of the file it reads zeros, which fail the checksum. */
async function read(file: FileHandle, offset: number, length: number): Promise<Buffer> {
  return (await file.read(Buffer.alloc(length), 0, length, offset)).buffer;
}

function* rowsOf(rows: Buffer): Generator<StoredChange> {
  for (let at = 0; at < rows.length; ) {
    const keyEnd = at + HEADER_BYTES + rows.readUInt32LE(at);
    const length = rows.readInt32LE(at + 4);
    const key = rows.toString('utf8', at + HEADER_BYTES, keyEnd);
    at = keyEnd + Math.max(length, 0);
    yield [key, length === DELETED ? undefined : rows.subarray(keyEnd, at)];
  }
}
