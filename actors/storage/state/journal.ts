/**
 * The journal's entries, each after its length. The engine has them in pages, and memory has a list
 * of the blocks that make up those pages, and the contents of a few.
 */

import { bisect } from '../../../machines/state/bisect.ts';
import type { JournalReader } from '../../../machines/state/state-machine.ts';
import { hashBytes, hashKey, Tally } from './checksum.ts';
import { crcOfUint32, reseed } from './crc.ts';
import { type Change, type Engine, type Row, Space } from './engine.ts';
import {
  BLOCK_BYTES,
  Block,
  BlockCache,
  LENGTH_BYTES,
  lengthAt,
  type Resident,
  writeLength,
} from './journal-blocks.ts';
import type { Spill } from './spill.ts';

const PAGE_BYTES = 256 * 1024;

/** A page in the engine. It is written once, under its first position, and deleted whole. */
interface StoredPage {
  readonly key: string;
  readonly next: number;
  readonly checksum: number;
}

export type JournalMark = Pick<JournalReader, 'first' | 'next' | 'bytes'>;

/** The entries up to one moment, on their way to the engine. */
export interface JournalCapture {
  /** Read once. `tally` counts on each as it is read. */
  readonly changes: Iterable<Change>;
  /** Lets the cache drop the entries, once the engine has them. */
  release(): void;
}

export class PagedJournal implements JournalReader {
  first = 0;
  next = 0;
  bytes = 0;
  /** Of the stored pages. */
  readonly tally = new Tally();
  readonly cache: BlockCache;
  readonly #blocks: Block[] = [];
  readonly #stored: StoredPage[] = [];
  /** The last block, if it takes more entries. */
  #open: Block | undefined;
  /** What the blocks so far have left of their buffer. */
  #spare: Uint8Array = new Uint8Array(0);
  /** Most readers go from one entry to the next. */
  #lastRead: Block | undefined;
  /** Saves have taken the blocks below this position. */
  #captured = 0;
  #retained = Infinity;

  constructor(engine: Engine, spill: Spill, cacheBytes: number) {
    this.cache = new BlockCache(engine, spill, cacheBytes);
  }

  /** The first position that `at` can give. It is below `first` only by `retain`. */
  get oldest(): number {
    return Math.min(this.first, this.#retained);
  }

  /** Keeps the entries from `position` on, though they are truncated, until the next call. */
  retain(position: number): void {
    this.#retained = Math.max(position, this.oldest);
  }

  /** Notes a page that the engine has, in any order. It may be damaged, which `tally` will show. */
  load(row: Row, first: number): void {
    const { key, value } = row;
    const blocks: Block[] = [];
    let position = Number(key);
    for (let offset = 0; offset < value.length; position++) {
      const size = LENGTH_BYTES + lengthAt(value, offset);
      if (position >= first) {
        let block = blocks.at(-1);
        if (!block || block.length + size > BLOCK_BYTES) {
          block = new Block(position);
          block.page = key;
          block.offset = offset;
          blocks.push(block);
        }
        block.next++;
        block.length += size;
      }
      offset += size;
    }
    for (const block of blocks) {
      block.checksum = hashBytes(0, value.subarray(block.offset, block.offset + block.length));
      this.bytes += block.entryBytes;
      this.#blocks.push(block);
    }
    this.#stored.push({ key, next: position, checksum: this.tally.addRow(row) });
  }

  finishLoading(first: number, next: number): void {
    this.#blocks.sort((a, b) => a.first - b.first);
    this.#stored.sort((a, b) => a.next - b.next);
    this.first = first;
    this.next = next;
    this.#captured = next;
  }

  /** The position must be in [oldest, next). */
  at(position: number): Uint8Array {
    let block = this.#lastRead;
    if (!block || position < block.first || position >= block.next) {
      block = this.#lastRead = this.#blocks[this.#indexOf(position)] as Block;
    }
    const { bytes, offsets } = this.cache.contentsOf(block);
    const index = position - block.first;
    return bytes.subarray((offsets[index] as number) + LENGTH_BYTES, offsets[index + 1]);
  }

  positionAfter(bytes: number): number {
    let position = this.first;
    let left = bytes;
    for (let i = this.#indexOf(position); left > 0 && position < this.next; i++) {
      const block = this.#blocks[i] as Block;
      if (position === block.first && block.entryBytes < left) {
        left -= block.entryBytes;
        position = block.next;
      }
      while (left > 0 && position < block.next) left -= this.at(position++).length;
    }
    return position;
  }

  /** `hash` is the entry's CRC-32, seeded with its length. */
  append(entry: Uint8Array, hash: number): number {
    const { length } = entry;
    const size = LENGTH_BYTES + length;
    const block = this.#blockWithRoom(size);
    const { bytes, offsets } = block.contents as Resident;
    writeLength(bytes, block.length, length);
    bytes.set(entry, block.length + LENGTH_BYTES);
    block.checksum = reseed(hash, length, length, crcOfUint32(block.checksum, length));
    block.length += size;
    block.next++;
    offsets.push(block.length);
    this.bytes += length;
    return this.next++;
  }

  /** Keeps the blocks until `sweep`, so that it can be undone. */
  truncate(before: number): void {
    const target = Math.min(before, this.next);
    for (let i = this.#indexOf(this.first); this.first < target; i++) {
      const block = this.#blocks[i] as Block;
      const end = Math.min(target, block.next);
      if (this.first === block.first && end === block.next) {
        this.bytes -= block.entryBytes;
      } else {
        const { offsets } = this.cache.contentsOf(block);
        const span =
          (offsets[end - block.first] as number) - (offsets[this.first - block.first] as number);
        this.bytes -= span - (end - this.first) * LENGTH_BYTES;
      }
      this.first = end;
    }
  }

  /** Frees truncated blocks, but for the last, which may be open. */
  sweep(): void {
    const { oldest } = this;
    if ((this.#blocks[1]?.first ?? Infinity) > oldest) return;
    for (const block of this.#blocks.splice(0, this.#indexOf(oldest))) this.cache.remove(block);
  }

  /** Never across a capture. */
  rollBack({ first, next, bytes }: JournalMark): void {
    this.first = first;
    this.bytes = bytes;
    if (this.next === next) return;
    this.next = next;
    this.#lastRead = undefined;
    while ((this.#blocks.at(-1)?.first ?? -1) >= next) {
      this.cache.remove(this.#blocks.pop() as Block);
      this.#open = undefined;
    }
    const last = this.#blocks.at(-1);
    if (!last || last.next <= next) return;
    this.#open = this.#part(last, last.first, next);
    this.#blocks[this.#blocks.length - 1] = this.#open;
  }

  /** What the engine lacks as of now. It follows the release of the capture before. */
  capture(): JournalCapture {
    const { oldest, next } = this;
    const stored = this.#stored;
    const truncated = bisect(stored.length, (i) => (stored[i] as StoredPage).next <= oldest);
    const deleted = stored.splice(0, truncated);
    this.#seal();
    const from = Math.max(this.#captured, oldest);
    const unsaved = from < next ? this.#blocksFrom(from) : [];
    this.#captured = next;
    return {
      changes: this.#changes(deleted, unsaved),
      release: () => {
        for (const block of unsaved) this.cache.markSaved(block);
      },
    };
  }

  *#changes(deleted: readonly StoredPage[], unsaved: readonly Block[]): Generator<Change> {
    for (const { key, checksum } of deleted) {
      this.tally.remove(checksum);
      yield { space: Space.journal, key, value: undefined };
    }
    let page: Block[] = [];
    let length = 0;
    for (const block of unsaved) {
      if (page.length > 0 && length + block.length > PAGE_BYTES) {
        yield this.#rowOf(page);
        page = [];
        length = 0;
      }
      page.push(block);
      block.offset = length;
      length += block.length;
    }
    if (page.length > 0) yield this.#rowOf(page);
  }

  #rowOf(blocks: readonly Block[]): Change {
    const key = String((blocks[0] as Block).first);
    let checksum = hashKey(key);
    for (const block of blocks) {
      block.page = key;
      checksum = reseed(block.checksum, block.length, 0, checksum);
    }
    this.tally.add(checksum);
    this.#stored.push({ key, next: (blocks.at(-1) as Block).next, checksum });
    return { space: Space.journal, key, value: blocks.map((block) => this.cache.bytesOf(block)) };
  }

  /** Unsaved blocks, the first of which is made to start at `position`. */
  #blocksFrom(position: number): Block[] {
    const index = this.#indexOf(position);
    const block = this.#blocks[index] as Block;
    if (block.first < position) {
      const rest = this.#part(block, position, block.next);
      this.cache.addUnsaved(rest);
      this.#blocks[index] = rest;
      this.#lastRead = undefined;
    }
    return this.#blocks.slice(index);
  }

  /** A block to replace an unsaved one. It may grow into the same bytes. */
  #part(block: Block, first: number, next: number): Block {
    const { bytes, offsets } = this.cache.contentsOf(block);
    this.cache.remove(block);
    const start = offsets[first - block.first] as number;
    const kept = offsets.slice(first - block.first, next - block.first + 1);
    const part = new Block(first);
    part.next = next;
    part.length = (kept.at(-1) as number) - start;
    part.checksum = hashBytes(0, bytes.subarray(start, start + part.length));
    part.contents = { bytes: bytes.subarray(start), offsets: kept.map((at) => at - start) };
    return part;
  }

  #indexOf(position: number): number {
    return bisect(this.#blocks.length, (i) => (this.#blocks[i] as Block).first <= position) - 1;
  }

  #blockWithRoom(size: number): Block {
    const open = this.#open;
    const room = Math.min(BLOCK_BYTES, open?.contents?.bytes.length ?? 0);
    if (open && open.length + size <= room) return open;
    this.#seal();
    const block = new Block(this.next);
    const bytes = size <= this.#spare.length ? this.#spare : newBuffer(size);
    block.contents = { bytes, offsets: [0] };
    // The block has it now, and gives back what it leaves when it is sealed.
    this.#spare = bytes.subarray(0, 0);
    this.#blocks.push(block);
    this.#open = block;
    return block;
  }

  #seal(): void {
    const open = this.#open;
    if (!open) return;
    this.#open = undefined;
    this.#spare = (open.contents as Resident).bytes.subarray(open.length);
    this.cache.addUnsaved(open);
  }
}

/** Several blocks share one, since making it is costly. */
function newBuffer(size: number): Uint8Array {
  return new Uint8Array(size > BLOCK_BYTES ? size : PAGE_BYTES);
}
