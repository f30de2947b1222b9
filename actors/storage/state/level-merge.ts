/**
 * Reads a whole database straight from its tables, in the order of its keys. LevelDB's iterator
 * copies each value twice and gives it a buffer of its own, which doubles the time of a restart.
 */
import { codeOf } from '../disk.ts';
import { type Row, SLICE_BYTES, SLICE_ROWS, type Space } from './engine.ts';
import { Cursor, KEY_TAG_BYTES } from './level-coding.ts';
import type { TableFile } from './level-manifest.ts';
import { TableIndex } from './level-table.ts';
import type { TableVerifier } from './level-verifier.ts';

/** A row's key starts with its space's digit. Whatever else the engine keeps sorts around those. */
const ZERO = 0x30;
const NINE = 0x39;
const NOT_ASCII = /[\x80-\xff]/;

/** A key as it sorts: its first byte, and then the rest in Latin-1. */
interface Place {
  readonly first: number;
  readonly rest: string;
}

/** The entries of tables that do not overlap: by key, and for each key from the newest. */
class Entries implements Place {
  first = 0;
  rest = '';
  sequence = 0;
  /** Absent for a deletion. */
  value: Uint8Array | undefined;
  readonly #blocks: Iterator<Buffer>;
  #cursor = new Cursor(Buffer.alloc(0));
  /** Where the block's entries end, and its list of restart points begins. */
  #end = 0;
  /** An entry has only the part of its key that differs from the one before. */
  #key = Buffer.alloc(256);

  constructor(directory: string, tables: readonly TableFile[]) {
    this.#blocks = (function* () {
      for (const table of tables) yield* new TableIndex(directory, table).dataBlocks();
    })();
  }

  /** False at the end. */
  advance(): boolean {
    while (this.#cursor.offset >= this.#end) {
      const { done, value: block } = this.#blocks.next();
      if (done) return false;
      this.#cursor = new Cursor(block);
      this.#end = block.length - 4 * (block.readUInt32LE(block.length - 4) + 1);
    }
    const cursor = this.#cursor;
    const shared = cursor.varint();
    const length = shared + cursor.varint();
    const valueBytes = cursor.varint();
    if (length > this.#key.length) this.#key = Buffer.concat([this.#key], 2 * length);
    const key = this.#key;
    for (let at = shared; at < length; at++) key[at] = cursor.byte();
    const tag = length - KEY_TAG_BYTES;
    this.first = tag > 0 ? (key[0] as number) : 0;
    this.rest = key.toString('latin1', 1, tag);
    // The seventh byte would count from 2^48 changes on.
    this.sequence = key.readUIntLE(tag + 1, 6);
    const value = cursor.view(valueBytes);
    this.value = key[tag] === 0 ? undefined : value;
    return true;
  }
}

/**
 * The database must have nothing in its log, as when it has just been opened, and nothing may be
 * written meanwhile. A row's value is a view of a slice of its table.
 */
export class TableMerge {
  readonly #directory: string;
  readonly #verifier: Pick<TableVerifier, 'levels' | 'refresh'>;
  /** Those that have entries left. Absent until the tables have been chosen. */
  #sources: Entries[] | undefined;
  #levels: TableVerifier['levels'] = [];
  /** Every key up to this one has been given, or found to be deleted. */
  readonly #last = { first: -1, rest: '' };

  constructor(directory: string, verifier: Pick<TableVerifier, 'levels' | 'refresh'>) {
    this.#directory = directory;
    this.#verifier = verifier;
  }

  /** Empty only at the end. */
  next(): Row[] {
    const rows: Row[] = [];
    for (;;) {
      try {
        this.#sources ??= this.#open();
        this.#fill(rows, this.#sources);
        return rows;
      } catch (error) {
        // A compaction has replaced a table. The new ones hold the same rows, so go on in those.
        if (codeOf(error) !== 'ENOENT' || !this.#hasLostTable()) throw error;
        this.#sources = undefined;
      }
    }
  }

  #open(): Entries[] {
    const { first, rest } = this.#last;
    const last = first < 0 ? '' : String.fromCharCode(first) + rest;
    this.#levels = this.#verifier.levels.map((tables) =>
      tables.filter(({ largest }) => largest > last),
    );
    const [overlapping = [], ...sorted] = this.#levels;
    return [...overlapping.map((table) => [table]), ...sorted]
      .map((tables) => new Entries(this.#directory, tables))
      .filter((entries) => entries.advance());
  }

  #hasLostTable(): boolean {
    this.#verifier.refresh();
    const present = new Set(this.#verifier.levels.flat().map(({ name }) => name));
    return this.#levels.flat().some(({ name }) => !present.has(name));
  }

  #fill(rows: Row[], sources: Entries[]): void {
    const last = this.#last;
    for (let bytes = 0; sources.length > 0 && rows.length < SLICE_ROWS && bytes < SLICE_BYTES; ) {
      let least = sources[0] as Entries;
      for (let at = 1; at < sources.length; at++) {
        const other = sources[at] as Entries;
        if ((compare(other, least) || least.sequence - other.sequence) < 0) least = other;
      }
      if (compare(least, last) > 0) {
        const { first, rest, value } = least;
        last.first = first;
        last.rest = rest;
        if (value && first >= ZERO && first <= NINE) {
          const key = NOT_ASCII.test(rest) ? Buffer.from(rest, 'latin1').toString() : rest;
          rows.push({ space: (first - ZERO) as Space, key, value });
          bytes += key.length + value.length;
        }
      }
      if (!least.advance()) sources.splice(sources.indexOf(least), 1);
    }
  }
}

function compare(a: Place, b: Place): number {
  return a.first - b.first || (a.rest > b.rest ? 1 : a.rest === b.rest ? 0 : -1);
}
