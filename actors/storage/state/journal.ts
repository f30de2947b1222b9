/** The journal's entries, packed in memory just as they are saved: each after its length. */
import type { JournalReader } from '../../../machines/state/state-machine.ts';
import { Tally } from './checksum.ts';
import { type Change, type Row, Space } from './engine.ts';
import { bisect } from './key-index.ts';

const PAGE_BYTES = 256 * 1024;
const LENGTH_BYTES = 4;

interface Page {
  readonly first: number;
  /** The next page may use the rest of it. */
  readonly block: Uint8Array;
  readonly lengths: DataView;
  /** Where each entry's length is in the block, and then where the page ends. */
  readonly offsets: number[];
}

/** A page in the engine. It is written once, under its first position, and deleted whole. */
interface StoredPage {
  readonly key: string;
  readonly next: number;
  readonly checksum: number;
}

export type JournalMark = Pick<JournalReader, 'first' | 'next' | 'bytes'>;

export class PagedJournal implements JournalReader {
  first = 0;
  next = 0;
  bytes = 0;
  /** Of the stored pages. */
  readonly tally = new Tally();
  readonly #pages: Page[] = [];
  readonly #stored: StoredPage[] = [];
  /** Pages that start below this position take no more entries. */
  #captured = 0;

  /** Rebuilds it from its rows, which the caller has verified. */
  load(rows: readonly Row[], first: number, next: number): void {
    for (const row of rows.toSorted((a, b) => Number(a.key) - Number(b.key))) {
      const block = new Uint8Array(row.value.buffer, row.value.byteOffset, row.value.length);
      const page = newPage(Number(row.key), block, 0);
      for (let offset = 0; offset < block.length; ) {
        const length = page.lengths.getUint32(offset, true);
        if (nextOf(page) >= first) this.bytes += length;
        offset += LENGTH_BYTES + length;
        page.offsets.push(offset);
      }
      this.#pages.push(page);
      this.#stored.push({ key: row.key, next: nextOf(page), checksum: this.tally.addRow(row) });
    }
    this.first = first;
    this.next = next;
    this.#captured = next;
  }

  at(position: number): Uint8Array {
    if (!Number.isInteger(position) || position < this.first || position >= this.next) {
      throw new RangeError(`The journal holds [${this.first}, ${this.next}), not ${position}.`);
    }
    const { first, block, offsets } = this.#pages[this.#pageOf(position)] as Page;
    const start = offsets[position - first] as number;
    return block.subarray(start + LENGTH_BYTES, offsets[position - first + 1]);
  }

  append(entry: Uint8Array): number {
    const page = this.#pageWithRoom(LENGTH_BYTES + entry.length);
    const offset = endOf(page);
    page.lengths.setUint32(offset, entry.length, true);
    page.block.set(entry, offset + LENGTH_BYTES);
    page.offsets.push(offset + LENGTH_BYTES + entry.length);
    this.bytes += entry.length;
    return this.next++;
  }

  /** Keeps the pages until `sweep`, so that it can be undone. */
  truncate(before: number): void {
    const target = Math.min(before, this.next);
    for (let i = this.#pageOf(this.first); this.first < target; i++) {
      const page = this.#pages[i] as Page;
      const count = Math.min(target, nextOf(page)) - this.first;
      const skipped = this.first - page.first;
      const span = (page.offsets[skipped + count] as number) - (page.offsets[skipped] as number);
      this.bytes -= span - count * LENGTH_BYTES;
      this.first += count;
    }
  }

  /** Frees truncated pages, but for the last, whose block may have room. */
  sweep(): void {
    if ((this.#pages[1]?.first ?? Infinity) > this.first) return;
    this.#pages.splice(0, this.#pageOf(this.first));
  }

  rollBack({ first, next, bytes }: JournalMark): void {
    while (this.next > next) {
      const page = this.#pages.at(-1) as Page;
      page.offsets.pop();
      if (page.offsets.length === 1) this.#pages.pop();
      this.next--;
    }
    this.first = first;
    this.bytes = bytes;
  }

  /** What the engine lacks as of now. `tally` counts on it from here on. */
  capture(): Change[] {
    const { first, next } = this;
    const stored = this.#stored;
    const changes: Change[] = [];
    const truncated = bisect(stored.length, (i) => (stored[i] as StoredPage).next <= first);
    for (const { key, checksum } of stored.splice(0, truncated)) {
      this.tally.remove(checksum);
      changes.push({ space: Space.journal, key, value: undefined });
    }
    const unsaved = Math.max(this.#captured, first);
    for (const page of unsaved < next ? this.#pages.slice(this.#pageOf(unsaved)) : []) {
      const from = Math.max(page.first, first);
      const value = page.block.subarray(page.offsets[from - page.first], endOf(page));
      const row = { space: Space.journal, key: String(from), value };
      stored.push({ key: row.key, next: nextOf(page), checksum: this.tally.addRow(row) });
      changes.push(row);
    }
    this.#captured = next;
    return changes;
  }

  #pageOf(position: number): number {
    return bisect(this.#pages.length, (i) => (this.#pages[i] as Page).first <= position) - 1;
  }

  #pageWithRoom(bytes: number): Page {
    const last = this.#pages.at(-1);
    const fits = last !== undefined && endOf(last) + bytes <= last.block.length;
    if (fits && last.first >= this.#captured) return last;
    const page = fits
      ? newPage(this.next, last.block, endOf(last))
      : newPage(this.next, new Uint8Array(Math.max(PAGE_BYTES, bytes)), 0);
    this.#pages.push(page);
    return page;
  }
}

function newPage(first: number, block: Uint8Array, offset: number): Page {
  const lengths = new DataView(block.buffer, block.byteOffset, block.length);
  return { first, block, lengths, offsets: [offset] };
}

function endOf({ offsets }: Page): number {
  return offsets[offsets.length - 1] as number;
}

function nextOf({ first, offsets }: Page): number {
  return first + offsets.length - 1;
}
