/**
 * The values that are in memory, packed end to end in pages: an array for each would cost the
 * garbage collector more than the rest of a write. The oldest pages go first, but none before
 * the engine has all its values.
 *
 * V8 marks every key each time that 64 MiB of buffers have outlived a moment. So a value is
 * overwritten where it lies if it can be, and readers get copies, which die young.
 */
import { briefBytes } from '../../../machines/state/kv/bytes.ts';

const PAGE_BYTES = 64 * 1024;
/** A value that takes more has a page to itself, which never changes, and is read with no copy. */
const MAX_PACKED_BYTES = PAGE_BYTES / 8;
/** Room is given in whole steps, so that values of about the same length fit each other's. */
const STEP_BYTES = 32;
/** Overwriting keeps old pages from being dropped, so it stops well before any has to be. */
const OVERWRITE_BELOW_SHARE = 7 / 8;
/** Each layer keeps its head under a key this short, and every request reads some of those. */
const MAX_HEAD_KEY_LENGTH = 2;

/** One key, and its value of the moment. */
export class Entry {
  readonly key: string;
  length: number;
  checksum = 0;
  /** The number of the save that takes this value to the engine. */
  save = 0;
  /** Absent only if the engine has the value. */
  page: Page | undefined;
  offset = 0;
  /** A copy of a head, which stays the same array for as long as it is cached. */
  head: Uint8Array | undefined;

  constructor(key: string, length: number) {
    this.key = key;
    this.length = length;
  }
}

class Page {
  readonly bytes: Uint8Array;
  /** Those that have moved on stay in the list. */
  readonly entries: Entry[] = [];
  end = 0;
  liveBytes = 0;
  /** The last save that any of its values waits for. */
  save = 0;

  constructor(size: number) {
    this.bytes = new Uint8Array(size);
  }
}

export class ValueCache {
  readonly #maxBytes: number;
  /** From the oldest. */
  readonly #pages = new Set<Page>();
  #open: Page | undefined;
  #bytes = 0;
  #lastSaved = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The memory that it is free to give up. */
  get savedBytes(): number {
    let bytes = 0;
    for (const page of this.#pages) if (page.save <= this.#lastSaved) bytes += page.bytes.length;
    return bytes;
  }

  get isFull(): boolean {
    return this.#bytes + PAGE_BYTES > this.#maxBytes;
  }

  /** The result stays as it is, whatever becomes of the entry. */
  read(entry: Entry): Uint8Array | undefined {
    if (entry.head || !entry.page) return entry.head;
    const view = viewOf(entry, entry.page);
    if (entry.key.length <= MAX_HEAD_KEY_LENGTH) {
      entry.head = view.slice();
      return entry.head;
    }
    if (roomFor(view.length) > MAX_PACKED_BYTES) return view;
    const copy = briefBytes(view.length);
    copy.set(view);
    return copy;
  }

  /** Copies in the entry's value and sets its length. Its `save` must be set already. */
  write(entry: Entry, value: Uint8Array): void {
    const { page } = entry;
    const isInPlace = page !== undefined && this.#mayOverwrite(entry, value);
    if (!isInPlace) this.remove(entry);
    entry.length = value.length;
    entry.head = undefined;
    if (isInPlace) copyIn(entry, page, value);
    else this.#place(entry, value);
    if (this.#bytes > this.#maxBytes) this.#evict();
  }

  remove(entry: Entry): void {
    const { page } = entry;
    if (!page) return;
    entry.page = entry.head = undefined;
    page.liveBytes -= roomFor(entry.length);
    if (page !== this.#open) this.#dissolveIfSparse(page);
  }

  /** The engine now has the values of this save and of those before it. */
  markSaved(save: number): void {
    this.#lastSaved = save;
    this.#evict();
  }

  #mayOverwrite(entry: Entry, value: Uint8Array): boolean {
    const room = roomFor(entry.length);
    const fits = room === roomFor(value.length) && room <= MAX_PACKED_BYTES;
    return fits && this.#bytes < this.#maxBytes * OVERWRITE_BELOW_SHARE;
  }

  #place(entry: Entry, value: Uint8Array): void {
    const size = roomFor(value.length);
    const page = size > MAX_PACKED_BYTES ? this.#newPage(size) : this.#pageWithRoom(size);
    entry.page = page;
    entry.offset = page.end;
    page.entries.push(entry);
    page.end += size;
    page.liveBytes += size;
    copyIn(entry, page, value);
  }

  #pageWithRoom(size: number): Page {
    while (!this.#open || this.#open.end + size > PAGE_BYTES) {
      const full = this.#open;
      this.#open = this.#newPage(PAGE_BYTES);
      if (full) this.#dissolveIfSparse(full);
    }
    return this.#open;
  }

  #newPage(size: number): Page {
    const page = new Page(size);
    this.#pages.add(page);
    this.#bytes += size;
    return page;
  }

  /** Keeps every page half full, at the price of at most one move for each value replaced. */
  #dissolveIfSparse(page: Page): void {
    if (page.liveBytes >= page.bytes.length / 2) return;
    this.#drop(page);
    for (const entry of page.entries) {
      if (entry.page === page) this.#place(entry, viewOf(entry, page));
    }
  }

  #evict(): void {
    for (const page of this.#pages) {
      if (this.#bytes <= this.#maxBytes) return;
      if (page.save > this.#lastSaved) continue;
      this.#drop(page);
      for (const entry of page.entries)
        if (entry.page === page) entry.page = entry.head = undefined;
    }
  }

  #drop(page: Page): void {
    this.#pages.delete(page);
    this.#bytes -= page.bytes.length;
    if (page === this.#open) this.#open = undefined;
  }
}

/** Never zero, so that empty values fill a page too, and its list of entries is bounded. */
function roomFor(length: number): number {
  return length - (length % STEP_BYTES) + STEP_BYTES;
}

function viewOf({ offset, length }: Entry, page: Page): Uint8Array {
  return page.bytes.subarray(offset, offset + length);
}

function copyIn({ offset, save }: Entry, page: Page, value: Uint8Array): void {
  page.bytes.set(value, offset);
  page.save = Math.max(page.save, save);
}
