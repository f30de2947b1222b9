/**
 * Keeps the journal's large pages in plain files, one for each write. Inside LevelDB they would be
 * copied from level to level for as long as they live.
 */

import { closeSync, openSync } from 'node:fs';
import { open, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { totalLength } from '../../../machines/state/kv/bytes.ts';
import { seal, unseal } from './checksum.ts';
import { syncDirectory, syncFile } from './level-files.ts';
import { damaged } from './manifest.ts';
import { readAt } from './scratch-file.ts';

/** Smaller pages stay in LevelDB, or light traffic would leave thousands of files. */
export const MIN_FILED_PAGE_BYTES = 64 * 1024;

const MAX_WAITING_BYTES = 24 * 1024 * 1024;
const PREFIX = 'pages-';

type Reference = [write: number, offset: number, length: number];

export class PageFiles {
  readonly #directory: string;
  readonly #references = new Map<string, Reference>();
  /** The size of each file. */
  readonly #files = new Map<number, number>();
  /** The files that each open scan may need. */
  readonly #pins = new Set<ReadonlySet<number>>();
  readonly #waiting: Uint8Array[] = [];
  #addedBytes = 0;
  #drainedBytes = 0;

  constructor(directory: string) {
    this.#directory = directory;
  }

  async load(references: Iterable<[string, Uint8Array]>): Promise<void> {
    for (const [key, reference] of references) this.#references.set(key, this.#parse(reference));
    for (const name of await readdir(this.#directory)) {
      if (!name.startsWith(PREFIX)) continue;
      const { size } = await stat(join(this.#directory, name));
      this.#files.set(Number(name.slice(PREFIX.length)), size);
    }
  }

  /** Of each file, by its name. */
  sizes(): [string, number][] {
    return [...this.#files].map(([write, size]) => [`${PREFIX}${write}`, size]);
  }

  /** Returns the reference to store in the page's stead, which holds after `flush`. */
  add(write: number, key: string, pieces: readonly Uint8Array[]): Uint8Array {
    const length = totalLength(pieces);
    const reference: Reference = [write, this.#addedBytes, length];
    this.#references.set(key, reference);
    this.#waiting.push(...pieces);
    this.#addedBytes += length;
    return seal(reference);
  }

  /** Says whether the page was in a file. */
  delete(key: string): boolean {
    return this.#references.delete(key);
  }

  /** Keeps a large write's pages from gathering in memory, or for one long sync. */
  async drain(write: number): Promise<void> {
    if (this.#addedBytes - this.#drainedBytes < MAX_WAITING_BYTES) return;
    await syncFile(this.#pathOf(write), this.#flag(), this.#waiting.splice(0));
    this.#drainedBytes = this.#addedBytes;
  }

  /** Makes the pages added for this write durable. It must precede the batch that names them. */
  async flush(write: number): Promise<void> {
    if (this.#addedBytes === 0) return;
    this.#files.set(write, this.#addedBytes);
    await syncFile(this.#pathOf(write), this.#flag(), this.#waiting.splice(0));
    this.#addedBytes = this.#drainedBytes = 0;
    await syncDirectory(this.#directory);
  }

  /** Removes the files that nothing needs. It must follow the batch that deleted their pages. */
  async sweep(): Promise<void> {
    const needed = new Set<number>();
    for (const [write] of this.#references.values()) needed.add(write);
    for (const pinned of this.#pins) for (const write of pinned) needed.add(write);
    const needless = [...this.#files.keys()].filter((write) => !needed.has(write));
    for (const write of needless) this.#files.delete(write);
    for (const write of needless) await rm(this.#pathOf(write), { force: true });
  }

  /** Keeps the files that exist now, until the result is called. */
  pin(): () => void {
    const pinned = new Set(this.#files.keys());
    this.#pins.add(pinned);
    return () => void this.#pins.delete(pinned);
  }

  async read(reference: Uint8Array): Promise<Uint8Array> {
    const [write, offset, length] = this.#parse(reference);
    const file = await open(this.#pathOf(write));
    try {
      const { buffer, bytesRead } = await file.read(new Uint8Array(length), 0, length, offset);
      if (bytesRead < length) throw damaged(this.#pathOf(write), 'the file is cut short');
      return buffer;
    } finally {
      await file.close();
    }
  }

  /** Undefined unless the page is in a file. */
  readPart(key: string, offset: number, length: number): Uint8Array | undefined {
    const reference = this.#references.get(key);
    if (!reference) return undefined;
    const path = this.#pathOf(reference[0]);
    const descriptor = openSync(path, 'r');
    try {
      const part = readAt(descriptor, reference[1] + offset, length);
      if (!part) throw damaged(path, 'the file is cut short');
      return part;
    } finally {
      closeSync(descriptor);
    }
  }

  /** A crash may have left a file of the same name. */
  #flag(): string {
    return this.#drainedBytes > 0 ? 'a' : 'w';
  }

  #parse(bytes: Uint8Array): Reference {
    const reference = unseal(bytes) as Reference | undefined;
    if (!reference) throw damaged(this.#directory, "a page's reference fails its checksum");
    return reference;
  }

  #pathOf(write: number): string {
    return join(this.#directory, `${PREFIX}${write}`);
  }
}
