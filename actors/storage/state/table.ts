/** The keys of one generation, all in memory, and their values, wherever those are. */
import { checksumOf, Tally, type Totals } from './checksum.ts';
import { type Change, type Engine, SLICE_ROWS, Space } from './engine.ts';
import { KeyIndex } from './key-index.ts';
import { damaged } from './manifest.ts';
import { ownBytes } from './ownership.ts';
import { Entry, VALUE_OVERHEAD_BYTES, ValueCache } from './value-cache.ts';

/** What became of each changed key. Null stands for deletion. */
type Changed = Map<string, Entry | null>;

/** What it takes to undo one `replace`. */
export interface Undo {
  readonly key: string;
  readonly entry: Entry | undefined;
  readonly change: Entry | null | undefined;
}

/** The changes up to one moment, on their way to the engine. */
export interface TableCapture {
  readonly totals: Totals;
  changes(): Iterable<Change>;
  /** Hands the values to the cache, once the engine has them. */
  release(): Promise<void>;
}

export class Table {
  readonly index = new KeyIndex();
  readonly cache: ValueCache;
  readonly tally = new Tally();
  bytes = 0;
  /** The memory held by changes since the last capture. */
  changedBytes = 0;
  readonly #engine: Engine;
  readonly #entries = new Map<string, Entry>();
  #changed: Changed = new Map();

  constructor(engine: Engine, cacheBytes: number) {
    this.#engine = engine;
    this.cache = new ValueCache(cacheBytes);
  }

  find(key: string): Entry | undefined {
    return this.#entries.get(key);
  }

  /** Notes a row that the engine has. */
  load(key: string, value: Uint8Array): void {
    this.#set(key, this.find(key), new Entry(key, value.length, checksumOf(key, value)));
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
    const value = ownBytes(stored);
    entry.value = value;
    this.cache.admit(entry);
    return value;
  }

  /** `old` is what `find` gave. With no `entry`, deletes the key. */
  replace(key: string, old: Entry | undefined, entry: Entry | undefined): Undo {
    const undo = { key, entry: old, change: this.#changed.get(key) };
    this.#set(key, old, entry);
    this.#note(key, undo.change, entry ?? null);
    return undo;
  }

  undo({ key, entry, change }: Undo): void {
    this.#set(key, this.find(key), entry);
    this.#note(key, this.#changed.get(key), change);
  }

  capture(): TableCapture {
    const changed = this.#changed;
    this.#changed = new Map();
    this.changedBytes = 0;
    return {
      totals: { ...this.tally },
      *changes(): Generator<Change> {
        for (const [key, entry] of changed) yield { space: Space.values, key, value: entry?.value };
      },
      release: () => this.#release(changed),
    };
  }

  async #release(changed: Changed): Promise<void> {
    let count = 0;
    for (const entry of changed.values()) {
      if (entry && this.find(entry.key) === entry) this.cache.admit(entry);
      if (++count % SLICE_ROWS === 0) await this.#engine.pause();
    }
  }

  #set(key: string, old: Entry | undefined, entry: Entry | undefined): void {
    if (old) {
      this.cache.evict(old);
      this.tally.remove(old.checksum);
      this.bytes -= key.length + old.length;
    }
    if (entry) {
      this.#entries.set(key, entry);
      this.tally.add(entry.checksum);
      this.bytes += key.length + entry.length;
      if (!old) this.index.add(key);
    } else {
      this.#entries.delete(key);
      this.index.remove(key);
    }
  }

  #note(key: string, old: Undo['change'], change: Undo['change']): void {
    if (change === undefined) this.#changed.delete(key);
    else this.#changed.set(key, change);
    this.changedBytes += costOf(key, change) - costOf(key, old);
  }
}

function costOf(key: string, change: Undo['change']): number {
  return change === undefined ? 0 : key.length + (change?.length ?? 0) + VALUE_OVERHEAD_BYTES;
}
