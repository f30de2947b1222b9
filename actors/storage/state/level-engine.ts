/** One generation as a LevelDB database. A row's key is its space's digit and then UTF-8. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { ClassicLevel } from 'classic-level';
import { seal } from './checksum.ts';
import {
  type Change,
  type Engine,
  type Row,
  type Scan,
  SLICE_BYTES,
  SLICE_ROWS,
  Space,
} from './engine.ts';
import { attempt, explain, syncPath, unsealNumber } from './level-files.ts';
import { damaged } from './manifest.ts';
import { ownString } from './own-string.ts';
import { MIN_FILED_PAGE_BYTES, PageFiles } from './page-files.ts';

const TUNING = {
  compression: false,
  writeBufferSize: 32 * 1024 * 1024,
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

export interface LevelSizes {
  readonly writeBufferSize?: number;
}

export class LevelEngine implements Engine {
  readonly name: string;
  readonly #db: ClassicLevel<string, Uint8Array>;
  readonly #pages: PageFiles;
  #writes = 0;

  private constructor(path: string, createIfMissing: boolean, sizes?: LevelSizes) {
    this.name = path;
    this.#pages = new PageFiles(path);
    this.#db = new ClassicLevel(path, {
      ...TUNING,
      ...sizes,
      createIfMissing,
      valueEncoding: 'view',
    });
  }

  static async create(path: string, sizes?: LevelSizes): Promise<Engine> {
    const engine = new LevelEngine(path, true, sizes);
    return engine.#start(() => syncPath(join(path, WRITES_FILE), 'wx', [seal(0)]));
  }

  static async open(path: string, sizes?: LevelSizes): Promise<Engine> {
    const file = await attempt('open', path, () => readFile(join(path, WRITES_FILE)));
    const synced = unsealNumber(file, path, `the file ${WRITES_FILE}`);
    const engine = new LevelEngine(path, false, sizes);
    return engine.#start(async () => {
      engine.#writes = unsealNumber(await engine.#db.get(WRITES_KEY), path, 'its count of writes');
      if (engine.#writes < synced) {
        throw damaged(path, `it holds ${engine.#writes} of the ${synced} writes that were synced`);
      }
      const filed = await engine.#db.iterator({ gt: FILED, lt: `${Space.values}` }).all();
      await engine.#pages.load(filed);
    });
  }

  get(key: string): Uint8Array | undefined {
    try {
      // Given a string, getSync can cut a long key short at a character of several bytes.
      return this.#db.getSync<Uint8Array, Uint8Array>(Buffer.from(`${Space.values}${key}`), {
        keyEncoding: 'view',
        valueEncoding: 'view',
      });
    } catch (error) {
      throw explain(error, 'read', this.name);
    }
  }

  write(changes: readonly Change[]): Promise<void> {
    return attempt('write', this.name, async () => {
      const writes = seal(++this.#writes);
      const batch = this.#db.batch().put(WRITES_KEY, writes);
      let bytes = 0;
      for (const change of changes) {
        const [key, value] = this.#toStored(change);
        if (value) batch.put(key, value);
        else batch.del(key);
        bytes += key.length + (change.value?.length ?? 0);
        if (bytes < SLICE_BYTES && batch.length % SLICE_ROWS !== 0) continue;
        bytes = 0;
        await setImmediate();
      }
      await this.#pages.flush(this.#writes);
      await batch.write({ sync: true });
      // The batch may have begun a new log file, whose name LevelDB does not sync.
      await syncPath(this.name);
      await syncPath(join(this.name, WRITES_FILE), 'r+', [writes]);
      await this.#pages.sweep();
    });
  }

  scan(): Scan {
    const iterator = this.#db.iterator({ lt: WRITES_KEY, highWaterMarkBytes: SLICE_BYTES });
    const unpin = this.#pages.pin();
    let waiting: [string, Uint8Array][] = [];
    const next = async (): Promise<Row[]> => {
      if (waiting.length === 0) waiting = await iterator.nextv(SLICE_ROWS);
      // A reference stands for a large page, so those are given one at a time.
      const plain = waiting.findIndex(([key]) => key.startsWith(FILED));
      if (plain !== 0) return waiting.splice(0, plain < 0 ? waiting.length : plain).map(toRow);
      const [key, reference] = waiting.shift() as [string, Uint8Array];
      const value = await this.#pages.read(reference);
      return [{ space: Space.journal, key: key.slice(FILED.length), value }];
    };
    return {
      next: () => attempt('read', this.name, next),
      close: () => attempt('read', this.name, () => iterator.close().finally(unpin)),
    };
  }

  close(): Promise<void> {
    return attempt('close', this.name, () => this.#db.close());
  }

  #toStored({ space, key, value }: Change): [string, Uint8Array | undefined] {
    if (space === Space.journal) {
      const filed = `${FILED}${key}`;
      if (!value && this.#pages.delete(filed)) return [filed, undefined];
      if (value && value.length >= MIN_FILED_PAGE_BYTES) {
        return [filed, this.#pages.add(this.#writes, filed, value)];
      }
    }
    return [`${space}${key}`, value];
  }

  #start(prepare: () => Promise<void>): Promise<Engine> {
    return attempt('open', this.name, async () => {
      await this.#db.open();
      try {
        await prepare();
        await syncPath(this.name);
        return this;
      } catch (error) {
        await this.#db.close();
        throw error;
      }
    });
  }
}

function toRow([key, value]: [string, Uint8Array]): Row {
  return { space: Number(key[0]) as Space, key: ownString(key.slice(1)), value };
}
