/** The pieces in which the journal is held, and the cache of those that are in memory. */
import { hashBytes } from './checksum.ts';
import type { Engine, Spilled } from './engine.ts';
import { damaged } from './manifest.ts';
import type { Spill } from './spill.ts';

/** What a miss reads and checks. A put may look at any old entry, so this is far below a page. */
export const BLOCK_BYTES = 16 * 1024;
/** Each entry follows its length. */
export const LENGTH_BYTES = 4;
/** Readers keep this much of the cache, even while unsaved blocks have all the rest. */
const MIN_READ_BYTES = 256 * 1024;
/** And no more than this: as far back as writes look. The system caches the files of the rest. */
const MAX_READ_BYTES = 8 * 1024 * 1024;

/** A block as memory has it. */
export interface Resident {
  /** They may go on beyond the block. */
  readonly bytes: Uint8Array;
  /** Where each entry's length is, and then where the block ends. */
  readonly offsets: number[];
}

/** Entries that lie end to end: up to BLOCK_BYTES of them, or one that is larger. */
export class Block {
  readonly first: number;
  next: number;
  length = 0;
  /** Absent only if the block is spilled or saved. */
  contents: Resident | undefined;
  spilled: Spilled | undefined;
  /** The key of the engine's page that has it, and where in that page. */
  page: string | undefined;
  offset = 0;
  /** The CRC-32 of its bytes, from the seed 0. */
  checksum = 0;

  constructor(first: number) {
    this.first = first;
    this.next = first;
  }

  /** The total length of its entries. */
  get entryBytes(): number {
    return this.length - (this.next - this.first) * LENGTH_BYTES;
  }
}

export class BlockCache {
  readonly #engine: Engine;
  readonly #spill: Spill;
  readonly #maxBytes: number;
  /** Those in memory that can be read again, from the oldest. */
  readonly #clean = new Set<Block>();
  #cleanBytes = 0;
  /** Those that only memory has, but for the one that is being filled. */
  readonly #dirty = new Set<Block>();
  #dirtyBytes = 0;

  constructor(engine: Engine, spill: Spill, maxBytes: number) {
    this.#engine = engine;
    this.#spill = spill;
    this.#maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.#cleanBytes + this.#dirtyBytes;
  }

  contentsOf(block: Block): Resident {
    if (block.contents) return block.contents;
    const bytes = this.bytesOf(block);
    const offsets = [0];
    for (let offset = 0; offset < bytes.length; offsets.push(offset)) {
      offset += LENGTH_BYTES + lengthAt(bytes, offset);
    }
    this.#evict(block.length);
    block.contents = { bytes, offsets };
    this.#addClean(block);
    return block.contents;
  }

  /** Leaves the cache as it is. */
  bytesOf({ contents, spilled, page, offset, length, checksum }: Block): Uint8Array {
    if (contents) return contents.bytes.subarray(0, length);
    if (spilled) return spilled();
    const bytes = this.#engine.readPage(page as string, offset, length);
    // Never a Buffer, whose methods differ: a state machine must see the same on every peer.
    if (bytes?.length === length && hashBytes(0, bytes) === checksum) {
      return new Uint8Array(bytes.buffer, bytes.byteOffset, length);
    }
    const fault = bytes ? 'fails its checksum' : 'is missing';
    throw damaged(this.#engine.name, `a page of history ${fault}`);
  }

  /** Takes a block that is full. The newest is the one to spill, since young garbage is cheap. */
  addUnsaved(block: Block): void {
    if (this.#dirtyBytes + block.length > this.#maxBytes) {
      block.spilled = this.#spill.write(this.bytesOf(block));
      block.contents = undefined;
      return;
    }
    this.#evict(block.length);
    this.#dirty.add(block);
    this.#dirtyBytes += block.length;
  }

  markSaved(block: Block): void {
    block.spilled = undefined;
    if (!this.#dirty.delete(block)) return;
    this.#dirtyBytes -= block.length;
    this.#addClean(block);
    this.#evict(0);
  }

  /** The block stays readable, for a save that has it in hand. */
  remove(block: Block): void {
    if (this.#dirty.delete(block)) this.#dirtyBytes -= block.length;
    if (this.#clean.delete(block)) this.#cleanBytes -= block.length;
  }

  #addClean(block: Block): void {
    this.#clean.add(block);
    this.#cleanBytes += block.length;
  }

  #isOverfull(room: number): boolean {
    if (this.#cleanBytes <= MIN_READ_BYTES) return false;
    return this.#cleanBytes > MAX_READ_BYTES || this.bytes + room > this.#maxBytes;
  }

  #evict(room: number): void {
    if (!this.#isOverfull(room)) return;
    for (const block of this.#clean) {
      if (!this.#isOverfull(room)) return;
      this.remove(block);
      block.contents = undefined;
    }
  }
}

export function lengthAt(bytes: Uint8Array, at: number): number {
  const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
  return (low | ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24)) >>> 0;
}

export function writeLength(bytes: Uint8Array, at: number, length: number): void {
  bytes[at] = length;
  bytes[at + 1] = length >>> 8;
  bytes[at + 2] = length >>> 16;
  bytes[at + 3] = length >>> 24;
}
