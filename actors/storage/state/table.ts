/** The keys of one generation, all in memory, and their values, wherever those are. */
import { invariant } from '../../../machines/invariant.ts';
import { checksumOf, hashBytes, hashKey, Tally, type Totals } from './checksum.ts';
import { reseed } from './crc.ts';
import { type Change, type Engine, Space } from './engine.ts';
import { KeyIndex } from './key-index.ts';
import { damaged } from './manifest.ts';
import type { Spill } from './spill.ts';
import { Entry, type Held, ValueCache } from './value-cache.ts';

/** An entry as it was before a change. It holds the value only if the engine lacks it. */
interface Before {
  readonly entry: Entry;
  readonly length: number;
  readonly checksum: number;
  readonly save: number;
  readonly value: Held | undefined;
}

/**
 * How to undo a change. One command may make millions, so the entry alone stands for the two that
 * come in such numbers: its creation, and the deletion of a value that the engine has.
 */
export type Undo = Before | Entry;

/** The changes up to one moment, on their way to the engine. */
export interface TableCapture {
  readonly totals: Totals;
  /** Read once, while commands go on. */
  readonly changes: Iterable<Change>;
  /** Lets the cache drop the values, once the engine has them. */
  release(): void;
}

/** An entry that is not in the table has the complement of the length that it last had. */
const NEVER_PUT = ~0;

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
  /** While a capture is being read, the values that it had for the entries changed since. */
  #overtaken: Map<Entry, Held> | undefined;

  constructor(engine: Engine, spill: Spill, cacheBytes: number) {
    this.#engine = engine;
    this.cache = new ValueCache(cacheBytes, spill);
  }

  find(key: string): Entry | undefined {
    return this.#entries.get(key);
  }

  /** For a key that `find` does not know. It joins the table with its first `put`. */
  create(key: string): Entry {
    return new Entry(key, NEVER_PUT);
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

  /** `hashBytes`, with no pass over a value that has just been read from here. */
  hashOf(seed: number, value: Uint8Array): number {
    const entry = this.cache.ownerOf(value);
    if (!entry) return hashBytes(seed, value);
    return reseed(entry.checksum, value.length, hashKey(entry.key), seed);
  }

  put(entry: Entry, value: Uint8Array): Undo {
    const undo = entry.length < 0 ? entry : this.#before(entry);
    this.#change(entry, value.length, checksumOf(entry.key, value), value);
    return undo;
  }

  delete(entry: Entry): Undo {
    const undo = this.cache.isSaved(entry) ? entry : this.#before(entry);
    this.#change(entry, ~entry.length, entry.checksum, undefined);
    return undo;
  }

  /** Changes are undone from the latest, and never across a capture. */
  undo(undo: Undo): void {
    if (undo instanceof Entry) {
      this.#changed.pop();
      this.#set(undo, ~undo.length, undo.checksum, 0, undefined);
      return;
    }
    const { entry, length, checksum, save, value } = undo;
    if (save !== this.#nextSave) this.#changed.pop();
    this.#set(entry, length, checksum, save, value && this.cache.readHeld(value));
  }

  capture(): TableCapture {
    const save = this.#nextSave++;
    this.#overtaken = new Map();
    const changes = this.#changes(this.#changed, this.#overtaken);
    this.#changed = [];
    return { totals: { ...this.tally }, changes, release: () => this.cache.markSaved(save) };
  }

  *#changes(entries: readonly Entry[], overtaken: Map<Entry, Held>): Generator<Change> {
    for (const entry of entries) {
      const held = overtaken.get(entry);
      const value = held ? this.cache.readHeld(held) : this.cache.read(entry);
      invariant(value || entry.length < 0, 'an unsaved value is never dropped');
      yield { space: Space.values, key: entry.key, value };
    }
    this.#overtaken = undefined;
  }

  #before(entry: Entry): Before {
    const { length, checksum, save } = entry;
    const value = this.cache.isSaved(entry) ? undefined : this.cache.hold(entry);
    if (value && save !== this.#nextSave) this.#overtaken?.set(entry, value);
    return { entry, length, checksum, save, value };
  }

  #change(entry: Entry, length: number, checksum: number, value: Uint8Array | undefined): void {
    if (entry.save !== this.#nextSave) this.#changed.push(entry);
    this.#set(entry, length, checksum, this.#nextSave, value);
  }

  #set(
    entry: Entry,
    length: number,
    checksum: number,
    save: number,
    value: Uint8Array | undefined,
  ): void {
    const { key } = entry;
    if (entry.length >= 0) {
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
    if (length >= 0) {
      this.tally.add(checksum);
      this.bytes += key.length + length;
    } else {
      this.#entries.delete(key);
      this.index.remove(key);
    }
  }
}
