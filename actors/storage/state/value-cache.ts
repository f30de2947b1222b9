/**
 * The values that are in memory, packed end to end in pages: an array for each would cost the
 * garbage collector more than the rest of a write. Bytes in a page never change, so a view of
 * them stays good. The oldest pages go first, but none before the engine has all its values.
 */

const PAGE_BYTES = 64 * 1024;
/** What a page spends on each entry's place in its list, so that empty values fill it too. */
const ENTRY_BYTES = 8;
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

  read(entry: Entry): Uint8Array | undefined {
    const { key, page, offset, length } = entry;
    if (key.length > MAX_HEAD_KEY_LENGTH) return page?.bytes.subarray(offset, offset + length);
    entry.head ??= page?.bytes.slice(offset, offset + length);
    return entry.head;
  }

  /** Copies in the value of an entry that has none here, and whose other fields describe it. */
  add(entry: Entry, value: Uint8Array): void {
    this.#place(entry, value);
    if (this.#bytes > this.#maxBytes) this.#evict();
  }

  remove(entry: Entry): void {
    const { page } = entry;
    if (!page) return;
    entry.page = entry.head = undefined;
    page.liveBytes -= entry.length + ENTRY_BYTES;
    if (page !== this.#open) this.#dissolveIfSparse(page);
  }

  /** The engine now has the values of this save and of those before it. */
  markSaved(save: number): void {
    this.#lastSaved = save;
    this.#evict();
  }

  #place(entry: Entry, value: Uint8Array): void {
    const size = value.length + ENTRY_BYTES;
    const page = size > PAGE_BYTES / 8 ? this.#newPage(size) : this.#pageWithRoom(size);
    page.bytes.set(value, page.end);
    entry.page = page;
    entry.offset = page.end;
    page.entries.push(entry);
    page.end += size;
    page.liveBytes += size;
    page.save = Math.max(page.save, entry.save);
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
      if (entry.page === page) this.#place(entry, this.read(entry) as Uint8Array);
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
