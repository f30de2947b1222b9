/** Engines in memory, for `--durability memory` and the simulator. */
import { concat } from '../../../machines/state/kv/bytes.ts';
import { StorageError } from '../errors.ts';
import {
  type Backend,
  type Change,
  type Engine,
  type Generations,
  piecesOf,
  type Row,
  type Scan,
  type Scratch,
  SLICE_BYTES,
  SLICE_ROWS,
  Space,
  type Spilled,
} from './engine.ts';
import { damaged } from './manifest.ts';

export type EngineOperation = 'list' | 'create' | 'open' | 'write' | 'scan' | 'remove';

export interface MemoryBackendOptions {
  /** Runs ahead of each asynchronous operation, which waits for it, and fails if it does. */
  readonly before?: (operation: EngineOperation) => Promise<void> | void;
}

export interface MemoryBackend extends Backend {
  /** Whatever its last user has not finished fails and has no effect. A new claim does the same. */
  crash(): void;
  /** The generations that exist. */
  generations(): number[];
}

type Rows = Record<Space, Map<string, Uint8Array>>;
/** Runs `effect` in one step, after the hook and unless the user has crashed. */
type Perform = <T>(operation: EngineOperation, effect: () => T) => Promise<T>;

const NAME = 'memory';

export function memoryBackend({ before }: MemoryBackendOptions = {}): MemoryBackend {
  const stored = new Map<number, Rows>();
  let live: number | undefined;
  let life = 0;

  function claim(): Generations {
    const born = ++life;
    function checkAlive(): void {
      if (born !== life) throw new StorageError('The state in memory has passed to another store.');
    }
    const perform: Perform = async (operation, effect) => {
      try {
        await before?.(operation);
      } catch (cause) {
        throw new StorageError(`Cannot ${operation} the state in memory: ${cause}`, { cause });
      }
      checkAlive();
      return effect();
    };
    function open(generation: number): Engine {
      const rows = stored.get(generation);
      if (!rows) throw damaged(NAME, `generation ${generation} is missing`);
      return new MemoryEngine(rows, perform);
    }
    return {
      live: () => live,
      setLive(generation: number): void {
        checkAlive();
        live = generation;
      },
      list: () => perform('list', () => [...stored.keys()]),
      create: (generation) =>
        perform('create', () => {
          stored.set(generation, [new Map(), new Map(), new Map()]);
          return open(generation);
        }),
      open: (generation) => perform('open', () => open(generation)),
      remove: (generation) => perform('remove', () => void stored.delete(generation)),
    };
  }

  return { name: NAME, claim, crash: () => void life++, generations: () => [...stored.keys()] };
}

class MemoryEngine implements Engine {
  readonly name = NAME;
  readonly diskBytes = 0;
  readonly #rows: Rows;
  readonly #perform: Perform;
  /** For each open scan, what the rows changed since it began used to hold. */
  readonly #pasts = new Set<Rows>();

  constructor(rows: Rows, perform: Perform) {
    this.#rows = rows;
    this.#perform = perform;
  }

  get(key: string): Uint8Array | undefined {
    return this.#rows[Space.values].get(key);
  }

  readPage(key: string, offset: number, length: number): Uint8Array | undefined {
    return this.#rows[Space.journal].get(key)?.subarray(offset, offset + length);
  }

  scratch(): Scratch {
    return {
      write(bytes: Uint8Array): Spilled {
        const copy = new Uint8Array(bytes);
        return () => copy;
      },
      close: () => {},
    };
  }

  write(changes: Iterable<Change>): Promise<void> {
    return this.#perform('write', () => {
      for (const { space, key, value } of changes) {
        for (const past of this.#pasts) {
          const old = this.#rows[space].get(key);
          if (old && !past[space].has(key)) past[space].set(key, old);
        }
        // A copy, since a view would keep the whole of its page alive.
        if (value) this.#rows[space].set(key, concat(piecesOf(value)));
        else this.#rows[space].delete(key);
      }
    });
  }

  scan(): Scan {
    const past: Rows = [new Map(), new Map(), new Map()];
    this.#pasts.add(past);
    const lists = Object.values(Space).map((space) => ({
      space,
      keys: [...this.#rows[space].keys()],
    }));
    const slices = this.#slices(lists, past);
    return {
      next: () => this.#perform('scan', () => slices.next().value ?? []),
      close: async () => void this.#pasts.delete(past),
    };
  }

  /** A map holds nothing but its rows. */
  maintain(): void {}

  async defragment(): Promise<void> {}

  async close(): Promise<void> {
    this.#pasts.clear();
  }

  *#slices(lists: { space: Space; keys: string[] }[], past: Rows): Generator<Row[], undefined> {
    let slice: Row[] = [];
    let bytes = 0;
    for (const { space, keys } of lists) {
      for (const key of keys) {
        if (!this.#pasts.has(past)) throw new StorageError('A scan was read after its close.');
        const value = (past[space].get(key) ?? this.#rows[space].get(key)) as Uint8Array;
        bytes += key.length + value.length;
        if (slice.push({ space, key, value }) < SLICE_ROWS && bytes < SLICE_BYTES) continue;
        yield slice;
        slice = [];
        bytes = 0;
      }
    }
    yield slice;
  }
}
