/** One generation as a LevelDB database. A row's key is its space's digit and then UTF-8. */

import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { ClassicLevel } from 'classic-level';
import { concat, totalLength } from '../../../machines/state/kv/bytes.ts';
import { codeOf } from '../disk.ts';
import { StorageError } from '../errors.ts';
import { PrivateFiles } from '../private-files.ts';
import { seal } from './checksum.ts';
import {
  type Change,
  type Contents,
  type Engine,
  piecesOf,
  type Row,
  type Scan,
  type Scratch,
  SLICE_BYTES,
  SLICE_ROWS,
  Space,
} from './engine.ts';
import { Batches } from './level-batches.ts';
import { Compactor, JUST_AFTER } from './level-compactor.ts';
import { attempt, explain, syncDirectory, syncFile, unsealNumber } from './level-files.ts';
import { recoverManifest } from './level-manifest.ts';
import { TableMerge } from './level-merge.ts';
import type { StoredChange } from './level-overflow.ts';
import { TableVerifier } from './level-verifier.ts';
import { damaged } from './manifest.ts';
import { ownString } from './own-string.ts';
import { MIN_FILED_PAGE_BYTES, PageFiles } from './page-files.ts';
import { ScratchFile } from './scratch-file.ts';

const TUNING = {
  compression: false,
  writeBufferSize: 16 * 1024 * 1024,
  // LevelDB maps each open table into memory, so this bounds its share of the resident set.
  maxOpenFiles: 160,
};

/**
 * LevelDB takes a damaged batch at the end of its log for a torn one, and silently opens at an
 * earlier checkpoint. So batches are counted both in a row and, once synced, in a file.
 */
const WRITES_KEY = 'writes';
const WRITES_FILE = 'WRITES';

/** Starts the key of a journal row that holds a reference to its page. */
const FILED = `${Space.journal}@`;

/** LevelDB drops a request for a new log if it queues behind a write that is being slowed. */
const MAX_FLUSH_ATTEMPTS = 8;
const MAINTENANCE_INTERVAL_MS = 1000;
/** About what a table adds to each row: lengths, a sequence number, and its share of the filter. */
const ROW_OVERHEAD_BYTES = 16;
const BINARY_KEYS = { keyEncoding: 'view' } as const;

export interface LevelSizes {
  readonly writeBufferSize?: number;
}

export class LevelEngine implements Engine {
  readonly name: string;
  readonly #db: ClassicLevel<string, Uint8Array>;
  readonly #pages: PageFiles;
  readonly #batches: Batches;
  readonly #privateFiles: PrivateFiles;
  readonly #verifier: TableVerifier;
  readonly #compactor: Compactor;
  readonly #closing = new AbortController();
  readonly #scans = new Set<unknown>();
  diskBytes = 0;
  #writes = 0;
  /** Opening verifies every table, so the scan that follows it need not. */
  #isJustOpened = true;
  /** Opening moves the log to a table. So until the first change, the tables hold every row. */
  #isAllInTables = false;
  #hasChanged = true;
  #lastChange: Promise<unknown> = Promise.resolve();
  #failure: Error | undefined;
  #onFailure: ((error: unknown) => void) | undefined;

  private constructor(
    path: string,
    verifier: TableVerifier,
    createIfMissing: boolean,
    sizes?: LevelSizes,
  ) {
    this.name = path;
    this.#pages = new PageFiles(path);
    this.#db = new ClassicLevel(path, {
      ...TUNING,
      ...sizes,
      createIfMissing,
      valueEncoding: 'view',
    });
    this.#batches = new Batches(this.#db, path, () => verifier.survey());
    this.#verifier = verifier;
    this.#privateFiles = new PrivateFiles(path);
    this.#compactor = new Compactor({
      verifier: this.#verifier,
      mark: (keys) => this.#mark(keys),
      compact: (from, to) => this.#compact(from, to),
      rest: (ms) => this.#rest(ms),
    });
  }

  static async create(path: string, sizes?: LevelSizes): Promise<Engine> {
    const engine = new LevelEngine(path, new TableVerifier(path), true, sizes);
    return engine.#start(() => syncFile(join(path, WRITES_FILE), 'wx', [seal(0)]));
  }

  static async open(path: string, sizes?: LevelSizes): Promise<Engine> {
    const file = await attempt('open', path, () => readFile(join(path, WRITES_FILE)));
    // When the count gains a digit, a power cut may keep only the new bytes, or only the new size.
    const line = Buffer.from(`${file.toString().replace(/\n\0?$/, '')}\n`);
    const synced = unsealNumber(line, path, `the file ${WRITES_FILE}`);
    // Before the database is made, since it would open by itself at the first pause.
    const verifier = new TableVerifier(path);
    await attempt('open', path, async () => {
      await verifier.beforeOpen(await recoverManifest(path));
      // LevelDB passes over a log that it cannot read, and then deletes it.
      for (const name of await readdir(path)) {
        if (name.endsWith('.log')) await readFile(join(path, name));
      }
    });
    const engine = new LevelEngine(path, verifier, false, sizes);
    return engine.#start(async () => {
      engine.#writes = unsealNumber(await engine.#db.get(WRITES_KEY), path, 'its count of writes');
      if (engine.#writes < synced) {
        throw damaged(path, `it holds ${engine.#writes} of the ${synced} writes that were synced`);
      }
      engine.#isAllInTables = !(await engine.#batches.recover(engine.#writes));
      const filed = await engine.#db.iterator({ gt: FILED, lt: `${Space.values}` }).all();
      await engine.#pages.load(filed);
    });
  }

  get(key: string): Uint8Array | undefined {
    return this.#get(`${Space.values}${key}`);
  }

  readPage(key: string, offset: number, length: number): Uint8Array | undefined {
    try {
      const filed = this.#pages.readPart(`${FILED}${key}`, offset, length);
      if (filed) return filed;
    } catch (error) {
      throw explain(error, 'read', this.name);
    }
    const page = this.#get(`${Space.journal}${key}`);
    // A copy, since a view would keep the whole page alive.
    return page && new Uint8Array(page.subarray(offset, offset + length));
  }

  scratch(): Scratch {
    return new ScratchFile(this.name);
  }

  write(changes: Iterable<Change>, onStep?: () => void): Promise<void> {
    this.#isJustOpened = false;
    return this.#change(async () => {
      const write = ++this.#writes;
      await this.#batches.commit(write, this.#slicesOf(write, changes, onStep));
      await syncFile(join(this.name, WRITES_FILE), 'r+', [seal(write)]);
      await this.#batches.finish(write, onStep);
      await this.#pages.sweep();
    });
  }

  scan(isAlone = false): Scan {
    const verifyAhead = this.#beforeScan();
    const stored =
      isAlone && this.#isAllInTables ? this.#mergeTables() : this.#iterate(verifyAhead);
    const unpin = this.#pages.pin();
    let waiting: Row[] = [];
    const next = async (): Promise<Row[]> => {
      if (waiting.length === 0) waiting = await stored.next();
      // A reference stands for a large page, so those are given one at a time.
      const plain = waiting.findIndex(isReference);
      if (plain !== 0) return waiting.splice(0, plain < 0 ? waiting.length : plain);
      const { space, key, value } = waiting.shift() as Row;
      return [{ space, key: key.slice(1), value: await this.#pages.read(value) }];
    };
    const ended = (): void => {
      if (!this.#scans.delete(stored)) return;
      unpin();
      this.#compactor.scanEnded();
      this.#hasChanged = true;
    };
    this.#scans.add(stored);
    return {
      next: () => attempt('read', this.name, next),
      close: () => attempt('read', this.name, () => stored.close().finally(ended)),
    };
  }

  maintain({ rows, bytes }: Contents, fail: (error: unknown) => void): void {
    this.#compactor.holds(bytes + rows * ROW_OVERHEAD_BYTES);
    if (!this.#onFailure) this.#runMaintenance().catch((error) => this.#fail(error));
    this.#onFailure = fail;
  }

  async defragment(): Promise<void> {
    try {
      await this.#compactor.runNow();
      await this.#tidy();
    } catch (error) {
      throw this.#fail(error);
    }
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#lastChange;
    await attempt('close', this.name, () => this.#db.close());
    await this.#privateFiles.restrict().catch(() => {});
  }

  /** One at a time, and none after a failure: LevelDB would log it behind a broken record. */
  #change(job: () => Promise<void>): Promise<void> {
    this.#isAllInTables = false;
    const change = this.#lastChange.then(async () => {
      if (this.#failure) throw this.#failure;
      try {
        this.#verifier.survey();
        await job();
        this.#hasChanged = true;
      } catch (error) {
        this.#failure ??= explain(error, 'write', this.name);
        throw this.#failure;
      }
    });
    this.#lastChange = change.catch(() => {});
    return change;
  }

  #mark(keys: readonly string[]): Promise<void> {
    const marks = keys.map((key) => ({ type: 'del', key: bytesOf(key) }) as const);
    return this.#change(() => this.#db.batch<Uint8Array>(marks, BINARY_KEYS));
  }

  async #compact(from: string, to: string): Promise<void> {
    for (let attempts = 0; attempts < MAX_FLUSH_ATTEMPTS; attempts++) {
      if (this.#failure) throw this.#failure;
      this.#verifier.survey();
      const { log } = this.#verifier;
      await this.#db.compactRange<Uint8Array>(bytesOf(from), bytesOf(to), BINARY_KEYS);
      this.#verifier.refresh();
      if (this.#verifier.log !== log) return;
      // compactRange reports no failure. LevelDB keeps most for the next write, and forgets this one.
      await this.#mark([JUST_AFTER]);
    }
    throw new StorageError(
      `Cannot start a new log file for the state in ${this.name}. Free some space on that disk ` +
        'if it is full, then start the peer again.',
    );
  }

  #mergeTables(): Scan {
    const merge = new TableMerge(this.name, this.#verifier);
    return { next: () => setImmediate().then(() => merge.next()), close: async () => {} };
  }

  #iterate(verifyAhead: (key: string) => Promise<void>): Scan {
    const whole = this.#batches.lastWhole();
    const iterator = this.#db.iterator({
      lt: WRITES_KEY,
      highWaterMarkBytes: SLICE_BYTES,
      snapshot: whole?.snapshot,
    });
    let lastKey = '';
    let closing: Promise<void> | undefined;
    return {
      async next() {
        await verifyAhead(Buffer.from(lastKey).toString('latin1'));
        const entries = await iterator.nextv(SLICE_ROWS);
        lastKey = entries.at(-1)?.[0] ?? lastKey;
        return entries.map(toRow);
      },
      close: () => (closing ??= iterator.close().finally(() => whole?.release())),
    };
  }

  #beforeScan(): (key: string) => Promise<void> {
    const sinceMs = this.#isJustOpened ? 0 : performance.now();
    this.#isJustOpened = false;
    try {
      return this.#verifier.beforeScan(sinceMs);
    } catch (error) {
      throw this.#fail(error);
    }
  }

  async #runMaintenance(): Promise<void> {
    for (let tables = this.#verifier.tables; !this.#failure; tables = this.#verifier.tables) {
      await this.#rest(MAINTENANCE_INTERVAL_MS);
      try {
        await this.#verifier.scrub();
        if (this.#hasChanged || tables !== this.#verifier.tables) await this.#tidy();
      } catch (error) {
        // Running out of descriptors says nothing of the files, and this work can wait.
        if (this.#failure || !['EMFILE', 'ENFILE'].includes(codeOf(error) ?? '')) throw error;
      }
      if (this.#compactor.isDue(this.diskBytes) && this.#scans.size === 0) {
        this.#compactor.runGently().catch((error) => this.#fail(error));
      }
    }
  }

  /** Removes the page files that only a scan needed, and measures what is left. */
  async #tidy(): Promise<void> {
    await this.#change(() => this.#pages.sweep());
    this.#hasChanged = false;
    await this.#measure();
  }

  async #measure(): Promise<void> {
    const tables = this.#verifier.tables.map(({ name, size }) => [name, size] as const);
    const known = new Map([...tables, ...this.#pages.sizes()]);
    let bytes = 0;
    for (const name of await this.#privateFiles.restrict()) {
      // LevelDB may have removed it meanwhile.
      bytes += known.get(name) ?? (await stat(join(this.name, name)).catch(() => {}))?.size ?? 0;
    }
    this.diskBytes = bytes;
  }

  #rest(ms: number): Promise<void> {
    return setTimeout(ms, undefined, { ref: false, signal: this.#closing.signal });
  }

  #fail(error: unknown): Error {
    this.#failure ??= explain(error, 'maintain', this.name);
    if (!this.#closing.signal.aborted) this.#onFailure?.(this.#failure);
    return this.#failure;
  }

  #get(key: string): Uint8Array | undefined {
    try {
      // Given a string, getSync can cut a long key short at a character of several bytes.
      const stored = Buffer.from(key);
      this.#verifier.beforeGet(stored);
      return this.#db.getSync<Uint8Array, Uint8Array>(stored, {
        keyEncoding: 'view',
        valueEncoding: 'view',
      });
    } catch (error) {
      throw explain(error, 'read', this.name);
    }
  }

  /** Other work has a turn between slices. By their end, the pages that they name are durable. */
  async *#slicesOf(
    write: number,
    changes: Iterable<Change>,
    onStep?: () => void,
  ): AsyncGenerator<StoredChange[]> {
    let slice: StoredChange[] = [[WRITES_KEY, seal(write)]];
    let bytes = 0;
    for (const change of changes) {
      const length = change.key.length + (change.value ? totalLength(piecesOf(change.value)) : 0);
      this.#compactor.wrote(length + ROW_OVERHEAD_BYTES);
      bytes += length;
      if (slice.push(this.#toStored(change)) < SLICE_ROWS && bytes < SLICE_BYTES) continue;
      yield slice;
      slice = [];
      bytes = 0;
      await this.#pages.drain(write);
      await setImmediate();
      onStep?.();
    }
    yield slice;
    await this.#pages.flush(write);
  }

  #toStored({ space, key, value }: Change): StoredChange {
    if (space === Space.journal) {
      const filed = `${FILED}${key}`;
      if (!value && this.#pages.delete(filed)) return [filed, undefined];
      if (value && totalLength(piecesOf(value)) >= MIN_FILED_PAGE_BYTES) {
        return [filed, this.#pages.add(this.#writes, filed, piecesOf(value))];
      }
    }
    return [`${space}${key}`, !value || value instanceof Uint8Array ? value : concat(value)];
  }

  #start(prepare: () => Promise<void>): Promise<Engine> {
    return attempt('open', this.name, async () => {
      await this.#db.open();
      try {
        this.#verifier.afterOpen();
        await prepare();
        await syncDirectory(this.name);
        await this.#measure();
        return this;
      } catch (error) {
        await this.#db.close();
        throw error;
      }
    });
  }
}

function bytesOf(latin1: string): Buffer {
  return Buffer.from(latin1, 'latin1');
}

function isReference({ space, key }: Row): boolean {
  return space === Space.journal && key.startsWith(FILED.slice(1));
}

function toRow([key, value]: [string, Uint8Array]): Row {
  return { space: Number(key[0]) as Space, key: ownString(key.slice(1)), value };
}
