/**
 * Checks a LevelDB table against its own checksums. A table is data blocks, a filter, a block that
 * names the filter, an index and a footer. Each block is followed by a type and a CRC.
 */
import { fstatSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { bisect } from '../../../machines/state/bisect.ts';
import { SLICE_BYTES } from './engine.ts';
import { Cursor, KEY_TAG_BYTES, maskedCrc } from './level-coding.ts';
import { readAt, withFile } from './level-files.ts';
import type { TableFile } from './level-manifest.ts';
import { damaged } from './manifest.ts';

const FOOTER_BYTES = 48;
const MAGIC = 0xdb4775248b80fb57n;
const TRAILER_BYTES = 5;
const READ_AHEAD_BYTES = 64 * 1024;

/** Where some blocks lie, end to end: the start of each, and then the end of the last. */
type Run = readonly number[];

/** A table whose size, footer and index were sound when this was made. */
export class TableIndex {
  readonly #directory: string;
  readonly #name: string;
  readonly #index: Buffer;
  readonly #blocks: number;
  /** Where the index lists the offsets of its entries, one for each data block. */
  readonly #restarts: number;
  readonly #filterEnd: number;
  readonly #verified = new Set<number>();
  #lastBlock = Number.NEGATIVE_INFINITY;

  constructor(directory: string, { name, size }: TableFile) {
    this.#directory = directory;
    this.#name = name;
    const [filterEnd, index] = withFile(this.#path, (fd) => this.#readIndex(fd, size));
    this.#filterEnd = filterEnd;
    this.#index = index;
    this.#blocks = index.readUInt32LE(index.length - 4);
    this.#restarts = index.length - 4 * (this.#blocks + 1);
  }

  get bytes(): number {
    return this.#index.length;
  }

  /** Verifies the block in which LevelDB would look for the key, unless it already has. */
  verifyBlockOf(key: Uint8Array): void {
    // A range is read in order, and a search or a read for each of its blocks would double its cost.
    const last = this.#lastBlock;
    const isNext = this.#holds(last + 1, key);
    if (!isNext && this.#holds(last, key)) return;
    const block = isNext ? last + 1 : bisect(this.#blocks, (i) => this.#endsBefore(i, key));
    if (block === this.#blocks) return;
    if (!this.#verified.has(block)) {
      const run = this.#spanOf(block);
      let end = block + 1;
      while (isNext && end < this.#blocks && lengthOf(run) < READ_AHEAD_BYTES) {
        run.push(this.#spanOf(end++)[1]);
      }
      withFile(this.#path, (fd) => this.#read(fd, run));
      for (let each = block; each < end; each++) this.#verified.add(each);
    }
    this.#lastBlock = block;
  }

  verifyAllNow(): void {
    withFile(this.#path, (fd) => {
      for (const run of this.#runs()) this.#read(fd, run);
    });
  }

  async verifyAll(): Promise<void> {
    const file = await open(this.#path);
    try {
      let buffer = Buffer.alloc(0);
      for (const run of this.#runs()) {
        const length = lengthOf(run);
        if (buffer.length < length) buffer = Buffer.allocUnsafe(length + SLICE_BYTES);
        const { bytesRead } = await file.read(buffer, 0, length, run[0]);
        this.#check(buffer.subarray(0, bytesRead), run);
      }
    } finally {
      await file.close();
    }
  }

  /** The data blocks, without their trailers. It checks nothing, so the table must be known sound. */
  *dataBlocks(): Generator<Buffer> {
    for (const run of this.#runs()) {
      const base = run[0] as number;
      const bytes = withFile(this.#path, (fd) => readAt(fd, base, lengthOf(run)));
      const dataEnd = this.#blocks > 0 ? this.#spanOf(this.#blocks - 1)[1] : 0;
      for (let i = 1; i < run.length && (run[i] as number) <= dataEnd; i++) {
        yield bytes.subarray(
          (run[i - 1] as number) - base,
          (run[i] as number) - base - TRAILER_BYTES,
        );
      }
    }
  }

  get #path(): string {
    return join(this.#directory, this.#name);
  }

  #readIndex(fd: number, size: number): [filterEnd: number, index: Buffer] {
    const found = fstatSync(fd).size;
    if (found !== size) throw this.#damage(`has ${found} bytes instead of ${size}`);
    const footer = readAt(fd, size - FOOTER_BYTES, FOOTER_BYTES);
    const cursor = new Cursor(footer);
    const [metaStart, metaEnd] = readSpan(cursor);
    const [start, end] = readSpan(cursor);
    // The footer has no checksum, but any change to it leaves a gap or an overlap.
    const fits = metaEnd === start && end === size - FOOTER_BYTES;
    if (!fits || footer.readBigUInt64LE(FOOTER_BYTES - 8) !== MAGIC) {
      throw this.#damage('has a bad footer');
    }
    const bytes = this.#read(fd, [metaStart, start, end]);
    return [metaStart, bytes.subarray(start - metaStart, -TRAILER_BYTES)];
  }

  /** The data blocks and the filter, about a slice at a time. */
  *#runs(): Generator<Run> {
    let run = [0];
    for (let block = 0; block < this.#blocks; block++) {
      const [, end] = this.#spanOf(block);
      run.push(end);
      if (lengthOf(run) < SLICE_BYTES) continue;
      yield run;
      run = [end];
    }
    yield run.at(-1) === this.#filterEnd ? run : [...run, this.#filterEnd];
  }

  /** Leaves the cursor at the entry's key, which is no less than any in its block. */
  #entry(block: number): { cursor: Cursor; keyBytes: number } {
    const cursor = new Cursor(this.#index, this.#index.readUInt32LE(this.#restarts + 4 * block));
    cursor.varint();
    const keyBytes = cursor.varint();
    cursor.varint();
    return { cursor, keyBytes };
  }

  #spanOf(block: number): [number, number] {
    const { cursor, keyBytes } = this.#entry(block);
    cursor.offset += keyBytes;
    return readSpan(cursor);
  }

  #holds(block: number, key: Uint8Array): boolean {
    if (block < 0 || block >= this.#blocks || this.#endsBefore(block, key)) return false;
    return block === 0 || this.#endsBefore(block - 1, key);
  }

  #endsBefore(block: number, key: Uint8Array): boolean {
    const { cursor, keyBytes } = this.#entry(block);
    const length = keyBytes - KEY_TAG_BYTES;
    for (let i = 0; i < length && i < key.length; i++) {
      const order = (this.#index[cursor.offset + i] as number) - (key[i] as number);
      if (order !== 0) return order < 0;
    }
    if (length !== key.length) return length < key.length;
    // A shortened key has the highest sequence number, which sorts before every real one.
    return this.#index[cursor.offset + keyBytes - 1] === 0xff;
  }

  #read(fd: number, run: Run): Buffer {
    const bytes = readAt(fd, run[0] as number, lengthOf(run));
    this.#check(bytes, run);
    return bytes;
  }

  #check(bytes: Buffer, run: Run): void {
    if (bytes.length < lengthOf(run)) throw this.#damage('is cut short');
    const base = run[0] as number;
    for (let i = 1; i < run.length; i++) {
      const start = (run[i - 1] as number) - base;
      const crc = (run[i] as number) - base - 4;
      if (maskedCrc(bytes, start, crc) === bytes.readUInt32LE(crc)) continue;
      throw this.#damage(`fails its checksum in the block at offset ${base + start}`);
    }
  }

  #damage(fault: string): Error {
    return damaged(this.#directory, `the table ${this.#name} ${fault}`);
  }
}

function readSpan(cursor: Cursor): [start: number, end: number] {
  const start = cursor.varint();
  return [start, start + cursor.varint() + TRAILER_BYTES];
}

function lengthOf(run: Run): number {
  return (run.at(-1) as number) - (run[0] as number);
}
