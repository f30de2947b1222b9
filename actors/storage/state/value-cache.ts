/**
 * The values that are in memory, packed end to end in pages: an array for each would cost the
 * garbage collector more than the rest of a write. The oldest pages go first, and one with a value
 * that the engine lacks is spilled.
 *
 * V8 marks every key each time that 64 MiB of buffers have outlived a moment. So a value is
 * overwritten where it lies if it can be, and readers get copies, which die young.
 */
import { briefBytes } from '../../../machines/state/kv/bytes.ts';
import type { Spilled } from './engine.ts';
import type { Spill } from './spill.ts';

const PAGE_BYTES = 64 * 1024;
/** A value that takes more has a page to itself, which never changes, and is read with no copy. */
const MAX_PACKED_BYTES = PAGE_BYTES / 8;
/** Room is given in whole steps, so that values of about the same length fit each other's. */
const STEP_BYTES = 32;
/** Overwriting keeps old pages from being dropped, so it stops well before any has to be. */
const OVERWRITE_BELOW_SHARE = 7 / 8;
/** Of the values that one command replaces. */
const MAX_COPIED_BYTES = 1024 * 1024;
/** However small the cache, so that small writes do not each spill a page. */
const MIN_UNSPILLED_BYTES = 4 * PAGE_BYTES;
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
  readonly size: number;
  /** Or the way to read them back, once they are spilled. */
  bytes: Uint8Array | Spilled;
  /** Those that have moved on stay in the list. */
  readonly entries: Entry[] = [];
  end = 0;
  liveBytes = 0;
  /** The last save that any of its values waits for. */
  save = 0;

  constructor(size: number) {
    this.size = size;
    this.bytes = new Uint8Array(size);
  }
}

interface Place {
  readonly page: Page;
  readonly offset: number;
  readonly length: number;
}

/** A value that its entry is about to lose: a copy, or its place, which is not used again. */
export type Held = Uint8Array | Place;

export class ValueCache {
  readonly #maxBytes: number;
  readonly #spill: Pick<Spill, 'write'>;
  /** Those in memory, from the oldest. */
  readonly #pages = new Set<Page>();
  /** Those of them that are under half full, until `tidy`. */
  readonly #sparse = new Set<Page>();
  readonly #spilled = new Set<Page>();
  /** A command tends to read a value, put it in the journal and keep it for an undo. */
  #lastRead: { entry: Entry; value: Uint8Array } | undefined;
  #lastUnspilled: { page: Page; bytes: Uint8Array } | undefined;
  /** For saved values and for unsaved ones, so that what is only read never has to be spilled. */
  readonly #open: [Page | undefined, Page | undefined] = [undefined, undefined];
  #bytes = 0;
  #copiedBytes = 0;
  #lastSaved = 0;

  constructor(maxBytes: number, spill: Pick<Spill, 'write'>) {
    this.#maxBytes = maxBytes;
    this.#spill = spill;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** The memory that it is free to give up. */
  get savedBytes(): number {
    let bytes = 0;
    for (const page of this.#pages) if (page.save <= this.#lastSaved) bytes += page.size;
    return bytes;
  }

  get isFull(): boolean {
    return this.#bytes + PAGE_BYTES > this.#maxBytes;
  }

  isSaved(entry: Entry): boolean {
    return entry.save <= this.#lastSaved;
  }

  /** The result stays as it is, whatever becomes of the entry. */
  read(entry: Entry): Uint8Array | undefined {
    if (entry.head || !entry.page) return entry.head;
    if (this.#lastRead?.entry === entry) return this.#lastRead.value;
    const view = this.#viewOf(entry as Place);
    const value = roomFor(view.length) > MAX_PACKED_BYTES ? view : briefCopy(view);
    if (entry.key.length <= MAX_HEAD_KEY_LENGTH) entry.head = value;
    else this.#lastRead = { entry, value };
    return value;
  }

  /** The entry whose value this very array is, if it was the last to be read. */
  ownerOf(value: Uint8Array): Entry | undefined {
    return this.#lastRead?.value === value ? this.#lastRead.entry : undefined;
  }

  /** For an unsaved value that is about to go. A copy frees its place, but a command gets few. */
  hold(entry: Entry): Held {
    const { page, offset, length } = entry as Place;
    if (this.#mayOverwrite(entry)) {
      this.#copiedBytes += roomFor(length);
      return this.read(entry) as Uint8Array;
    }
    this.remove(entry);
    return { page, offset, length };
  }

  readHeld(held: Held): Uint8Array {
    return held instanceof Uint8Array ? held : this.#viewOf(held);
  }

  /** Copies in the entry's value and sets its length. Its `save` must be set already. */
  write(entry: Entry, value: Uint8Array): void {
    const isInPlace = roomFor(entry.length) === roomFor(value.length) && this.#mayOverwrite(entry);
    if (!isInPlace) this.remove(entry);
    entry.length = value.length;
    this.#dropCopy(entry);
    if (isInPlace) copyIn(entry, entry.page as Page, value);
    else this.#place(entry, value);
    if (this.#bytes > this.#maxBytes) this.#evict();
  }

  remove(entry: Entry): void {
    const { page } = entry;
    this.#dropCopy(entry);
    if (!page) return;
    entry.page = undefined;
    page.liveBytes -= roomFor(entry.length);
    if (page !== this.#open[0] && page !== this.#open[1]) this.#review(page);
  }

  /**
   * Keeps every page half full, at the price of at most one move for each value replaced. It waits
   * for the end of a command, which may yet delete the rest of a page, or want a held value back.
   */
  tidy(): void {
    this.#copiedBytes = 0;
    if (this.#sparse.size === 0) return;
    for (const page of this.#sparse) {
      this.#drop(page);
      for (const entry of page.liveBytes > 0 ? page.entries : []) {
        if (entry.page === page) this.#place(entry, this.#viewOf(entry as Place));
      }
    }
    this.#evict();
  }

  /** The engine now has the values of this save and of those before it. */
  markSaved(save: number): void {
    this.#lastSaved = save;
    this.#lastUnspilled = undefined;
    for (const page of this.#spilled) {
      if (page.save > save) continue;
      this.#spilled.delete(page);
      forget(page);
    }
    this.#evict();
  }

  #dropCopy(entry: Entry): void {
    entry.head = undefined;
    if (this.#lastRead?.entry === entry) this.#lastRead = undefined;
  }

  #viewOf({ page, offset, length }: Place): Uint8Array {
    let { bytes } = page;
    if (typeof bytes === 'function') {
      if (this.#lastUnspilled?.page !== page) this.#lastUnspilled = { page, bytes: bytes() };
      bytes = this.#lastUnspilled.bytes;
    }
    return bytes.subarray(offset, offset + length);
  }

  #mayOverwrite({ page, length }: Entry): boolean {
    return (
      typeof page?.bytes === 'object' &&
      roomFor(length) <= MAX_PACKED_BYTES &&
      this.#copiedBytes < MAX_COPIED_BYTES &&
      this.#bytes < this.#maxBytes * OVERWRITE_BELOW_SHARE
    );
  }

  #place(entry: Entry, value: Uint8Array): void {
    const size = roomFor(value.length);
    const page =
      size > MAX_PACKED_BYTES
        ? this.#newPage(size)
        : this.#pageWithRoom(this.isSaved(entry) ? 0 : 1, size);
    entry.page = page;
    entry.offset = page.end;
    page.entries.push(entry);
    page.end += size;
    page.liveBytes += size;
    copyIn(entry, page, value);
  }

  #pageWithRoom(kind: 0 | 1, size: number): Page {
    const open = this.#open[kind];
    if (open && open.end + size <= PAGE_BYTES) return open;
    if (open) this.#review(open);
    const page = this.#newPage(PAGE_BYTES);
    this.#open[kind] = page;
    return page;
  }

  #newPage(size: number): Page {
    const page = new Page(size);
    this.#pages.add(page);
    this.#bytes += size;
    return page;
  }

  #review(page: Page): void {
    if (page.liveBytes >= page.size / 2 || typeof page.bytes === 'function') return;
    if (page.liveBytes === 0 && page.save <= this.#lastSaved) this.#drop(page);
    else this.#sparse.add(page);
  }

  #evict(): void {
    for (const page of this.#pages) {
      if (this.#bytes <= this.#maxBytes) return;
      if (page.save <= this.#lastSaved) {
        this.#drop(page);
        forget(page);
      } else if (this.#bytes > MIN_UNSPILLED_BYTES && page !== this.#open[1]) {
        this.#drop(page);
        page.bytes = this.#spill.write((page.bytes as Uint8Array).subarray(0, page.end));
        this.#spilled.add(page);
      }
    }
  }

  #drop(page: Page): void {
    this.#pages.delete(page);
    this.#sparse.delete(page);
    this.#bytes -= page.size;
    if (page === this.#open[0]) this.#open[0] = undefined;
    if (page === this.#open[1]) this.#open[1] = undefined;
  }
}

/** Never zero, so that empty values fill a page too, and its list of entries is bounded. */
function roomFor(length: number): number {
  return length - (length % STEP_BYTES) + STEP_BYTES;
}

function briefCopy(value: Uint8Array): Uint8Array {
  const copy = briefBytes(value.length);
  copy.set(value);
  return copy;
}

function copyIn({ offset, save }: Entry, page: Page, value: Uint8Array): void {
  (page.bytes as Uint8Array).set(value, offset);
  page.save = Math.max(page.save, save);
}

function forget(page: Page): void {
  for (const entry of page.entries) if (entry.page === page) entry.page = entry.head = undefined;
}
