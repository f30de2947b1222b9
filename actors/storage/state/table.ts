/** The keys of one generation, all in memory, and their values, wherever those are. */
import { checksumOf, Tally, type Totals } from './checksum.ts';
import { type Change, type Engine, Space } from './engine.ts';
import { KeyIndex } from './key-index.ts';
import { damaged } from './manifest.ts';
import { Entry, ValueCache } from './value-cache.ts';

/** An entry as it was before a change. */
export interface Undo {
  readonly entry: Entry;
  readonly length: number;
  readonly checksum: number;
  readonly save: number;
  readonly value: Uint8Array | undefined;
}

/** The changes up to one moment, on their way to the engine. */
export interface TableCapture {
  readonly totals: Totals;
  readonly changes: readonly Change[];
  /** Lets the cache drop the values, once the engine has them. */
  release(): void;
}

/** The length of an entry whose key is not in the table. */
const ABSENT = -1;

export class Table {
  readonly index = new KeyIndex();
  readonly cache: ValueCache;
  readonly tally = new Tally();
  bytes = 0;
  readonly #engine: Engine;
  readonly #entries = new Map<string, Entry>();
  #nextSave = 1;
  /** Those of the next save. A key that was deleted and put again has two, in that order. */
  #changed: Entry[] = [];

  constructor(engine: Engine, cacheBytes: number) {
    this.#engine = engine;
    this.cache = new ValueCache(cacheBytes);
  }

  find(key: string): Entry | undefined {
    return this.#entries.get(key);
  }

  /** For a key that `find` does not know. It joins the table with its first `put`. */
  create(key: string): Entry {
    return new Entry(key, ABSENT);
  }

  /** Notes a row that the engine has. */
  load(key: string, value: Uint8Array): void {
    const entry = this.find(key) ?? this.create(key);
    const kept = this.cache.isFull ? undefined : value;
    this.#set(entry, value.length, checksumOf(key, value), 0, kept);
  }

  /** Reads a value that is not in memory. */
  fetch(entry: Entry): Uint8Array {
    const stored = this.#engine.get(entry.key);
    if (!stored || checksumOf(entry.key, stored) !== entry.checksum) {
      throw damaged(
        this.#engine.name,
        stored ? 'a value fails its checksum' : 'a value is missing',
      );
    }
    this.cache.write(entry, stored);
    // Never a Buffer, whose methods differ: a state machine must see the same on every peer.
    return this.cache.read(entry) ?? new Uint8Array(stored);
  }

  put(entry: Entry, value: Uint8Array): Undo {
    const undo = this.#change(entry);
    this.#set(entry, value.length, checksumOf(entry.key, value), this.#nextSave, value);
    return undo;
  }

  delete(entry: Entry): Undo {
    const undo = this.#change(entry);
    this.#set(entry, ABSENT, 0, this.#nextSave, undefined);
    return undo;
  }

  /** Changes are undone from the latest, and never across a capture. */
  undo({ entry, length, checksum, save, value }: Undo): void {
    if (save !== this.#nextSave) this.#changed.pop();
    this.#set(entry, length, checksum, save, value);
  }

  capture(): TableCapture {
    const save = this.#nextSave++;
    const changes = this.#changed.map((entry) => {
      return { space: Space.values, key: entry.key, value: this.cache.read(entry) };
    });
    this.#changed = [];
    return { totals: { ...this.tally }, changes, release: () => this.cache.markSaved(save) };
  }

  #change(entry: Entry): Undo {
    const { length, checksum, save } = entry;
    if (save !== this.#nextSave) this.#changed.push(entry);
    return { entry, length, checksum, save, value: this.cache.read(entry) };
  }

  #set(
    entry: Entry,
    length: number,
    checksum: number,
    save: number,
    value: Uint8Array | undefined,
  ): void {
    const { key } = entry;
    if (entry.length !== ABSENT) {
      this.tally.remove(entry.checksum);
      this.bytes -= key.length + entry.length;
    } else {
      this.#entries.set(key, entry);
      this.index.add(key);
    }
    entry.checksum = checksum;
    entry.save = save;
    if (value) this.cache.write(entry, value);
    else this.cache.remove(entry);
    entry.length = length;
    if (length !== ABSENT) {
      this.tally.add(checksum);
      this.bytes += key.length + length;
    } else {
      this.#entries.delete(key);
      this.index.remove(key);
    }
  }
}
