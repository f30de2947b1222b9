/** The ordered, synchronous store in which state machines keep everything. */

import { invariant } from '../../../machines/invariant.ts';
import type { Checkpoint } from '../../../machines/paxos/durable.ts';
import type { Store } from '../../../machines/state/state-machine.ts';
import { StorageError } from '../errors.ts';
import type { BorrowedBytes } from './borrowed-bytes.ts';
import { checkItem } from './check-item.ts';
import { CheckedJournal } from './checked-journal.ts';
import { checksumOf, hashKey } from './checksum.ts';
import type { Backend, Contents, Generations, Scratch } from './engine.ts';
import { createState, restoreState } from './founding.ts';
import { Generation, Kind } from './generation.ts';
import type { JournalMark } from './journal.ts';
import { damaged, type Manifest, type Owner } from './manifest.ts';
import { ownString } from './own-string.ts';
import { SnapshotError } from './snapshot-format.ts';
import { SnapshotReader } from './snapshot-reader.ts';
import { SnapshotStager } from './snapshot-stager.ts';
import type { Undo } from './table.ts';
import type { Entry } from './value-cache.ts';

export type { Backend } from './engine.ts';
export { levelBackend } from './level-backend.ts';
export { type MemoryBackend, memoryBackend } from './memory-backend.ts';

const DEFAULT_CACHE_BYTES = 768 * 1024 * 1024;
/** Past this a JavaScript Map may refuse a key, and not at the same point on every peer. */
const MAX_KEYS = 8_000_000;

const MAX_KEPT_UNDOS = 4096;

export interface StateStoreOptions {
  /** If given, the state must be this peer's. */
  readonly identity?: Owner;
  /** The most memory that values may take. The journal takes as much again, up to 40 MiB. */
  readonly cacheBytes?: number;
}

export class StateStore implements Store {
  static readonly create = createState;
  static readonly restore = restoreState;

  readonly journal = new CheckedJournal({
    live: () => this.#healthy(),
    poison: (error) => this.#poison(error),
    beforeTruncate: (before) => this.beforeTruncate?.(before),
    isInCommand: () => this.#depth > 0,
  });
  /** Hears of damage or a failed write that the engine met in the background. */
  onFailure: ((error: unknown) => void) | undefined;
  onCompaction: Store['onCompaction'];
  /** Hears of a cut while the journal still has what it drops. It must not throw or write. */
  beforeTruncate: ((before: number) => void) | undefined;
  readonly #generations: Generations;
  readonly #owner: Owner;
  readonly #cacheBytes: number;
  #generation: Generation;
  #lastGeneration: number;
  /** How to undo the changes of the calls to `atomically` that are under way. */
  readonly #undo: Undo[] = [];
  #depth = 0;
  #failure: unknown;
  readonly #stagers = new Set<SnapshotStager>();
  #retiring: Promise<unknown> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(
    generations: Generations,
    generation: Generation,
    owner: Owner,
    cacheBytes: number,
  ) {
    this.#generations = generations;
    this.#generation = generation;
    this.#lastGeneration = generation.number;
    this.#owner = owner;
    this.#cacheBytes = cacheBytes;
    this.#maintain(generation, this.#contents());
  }

  /** Verifies the whole state, and only then removes whatever a crash left beside it. */
  static async open(
    backend: Backend,
    { identity, cacheBytes = DEFAULT_CACHE_BYTES }: StateStoreOptions = {},
  ): Promise<{ store: StateStore; checkpoint: Checkpoint }> {
    const generations = backend.claim();
    const live = generations.live();
    if (live === undefined) throw damaged(backend.name, 'nothing names its live generation');
    const { generation, manifest } = await Generation.open(generations, live, cacheBytes, identity);
    try {
      for (const number of await generations.list())
        if (number !== live) await generations.remove(number);
    } catch (error) {
      await generation.close();
      throw error;
    }
    const store = new StateStore(generations, generation, manifest.owner, cacheBytes);
    return { store, checkpoint: manifest.checkpoint };
  }

  /** The number of keys. */
  get size(): number {
    return this.#generation.table.tally.rows;
  }

  get bytes(): number {
    return this.#generation.table.bytes;
  }

  get diskBytes(): number {
    return this.#generation.engine.diskBytes;
  }

  get cachedBytes(): number {
    return this.#generation.table.cache.savedBytes;
  }

  /** The values and journal entries that are in memory, saved or not. */
  get residentBytes(): number {
    const { table, journal } = this.#generation;
    return table.cache.bytes + journal.cache.bytes;
  }

  /** A 32-bit hash of every change so far, in order. Peers agree on it at each log index. */
  get digest(): number {
    return this.#generation.digest >>> 0;
  }

  get featureLevel(): number {
    return this.#generation.featureLevel;
  }

  /** Between commands. The checkpoint of the next save carries it. */
  upgrade(featureLevel: number): void {
    this.#generation.featureLevel = featureLevel;
  }

  get(key: string): Uint8Array | undefined {
    const { table } = this.#healthy();
    const entry = table.find(key);
    if (!entry) return undefined;
    try {
      return table.cache.read(entry) ?? table.fetch(entry);
    } catch (error) {
      throw this.#poison(error);
    }
  }

  /** `get` with no copy and no new array. Returns whether there is such a key. */
  borrow(key: string, borrowed: BorrowedBytes): boolean {
    const entry = this.#healthy().table.find(key);
    if (!entry) return false;
    const bytes = entry.page?.bytes;
    if (typeof bytes === 'object') borrowed.set(bytes, entry.offset, entry.offset + entry.length);
    else borrowed.set(this.get(key) as Uint8Array);
    return true;
  }

  keys(from: string, to?: string, order?: 'ascending' | 'descending'): Iterable<string> {
    return this.#healthy().table.index.range(from, to, order === 'descending');
  }

  count(from: string, to?: string): number {
    return this.#healthy().table.index.count(from, to);
  }

  put(key: string, value: Uint8Array): void {
    const { checksum } = this.#put(key, value);
    this.#generation.record(Kind.put, checksum);
  }

  putAs(key: string, value: Uint8Array, essence: Uint8Array): void {
    const { checksum } = this.#put(key, value);
    this.#generation.record(Kind.put, essence === value ? checksum : checksumOf(key, essence));
  }

  delete(key: string): void {
    const entry = this.#healthy().table.find(key);
    if (!entry) return;
    this.#change(entry, undefined);
    this.#generation.record(Kind.delete, hashKey(key));
  }

  /**
   * Undoes the changes of `work` if it throws. If the engine failed meanwhile it throws that
   * failure, whatever `work` made of it, so queries should run in here too. Calls may nest.
   */
  atomically<T>(work: () => T): T {
    const generation = this.#healthy();
    const { digest, journal } = generation;
    const { first, next, bytes } = journal;
    const mark = this.#undo.length;
    this.#depth++;
    try {
      const result = work();
      this.#healthy();
      return result;
    } catch (error) {
      this.#healthy();
      this.#undoTo(mark, { first, next, bytes });
      generation.digest = digest;
      throw error;
    } finally {
      if (--this.#depth === 0) this.#settle();
    }
  }

  /** Makes the state as of this call durable, while commands go on. One save at a time. */
  async save(checkpoint: Checkpoint, onStep?: () => void): Promise<void> {
    const generation = this.#healthy();
    invariant(this.#depth === 0, 'a save falls between commands');
    const contents = this.#contents();
    const saving = generation.save(this.#owner, checkpoint, onStep);
    try {
      await saving;
      this.#maintain(generation, contents);
    } catch (error) {
      // A snapshot that was installed meanwhile has made this save needless.
      if (generation === this.#generation) throw this.#poison(error);
    }
  }

  /** Frees the disk space of all that earlier saves have deleted or overwritten. */
  async defragment(): Promise<void> {
    const generation = this.#healthy();
    try {
      await generation.engine.defragment();
    } catch (error) {
      // A snapshot that was installed meanwhile has no waste.
      if (generation === this.#generation) throw this.#poison(error);
    }
  }

  /** The first position that `journal.retainedAt` can give. */
  get oldestRetained(): number {
    return this.#generation.journal.oldest;
  }

  /** Keeps truncated entries for this peer's readers, until the next call or a snapshot's install. */
  retainJournal(from: number): void {
    this.#generation.journal.retain(from);
  }

  /** Room beside the state, which is no part of it. The caller closes it. */
  scratch(): Scratch {
    return this.#healthy().engine.scratch();
  }

  /** Begins a snapshot of the last saved checkpoint. */
  snapshot(): SnapshotReader {
    return new SnapshotReader(this.#healthy(), (error) => this.#poison(error));
  }

  /** Begins to receive a snapshot of this cluster, beside the live state. */
  stage(): SnapshotStager {
    this.#healthy();
    const stager = new SnapshotStager({
      generations: this.#generations,
      generation: ++this.#lastGeneration,
      cacheBytes: this.#cacheBytes,
      owner: this.#owner,
      admit: (manifest) => this.#admit(manifest),
      ended: (error) => {
        this.#stagers.delete(stager);
        if (error) this.#poison(error);
      },
    });
    this.#stagers.add(stager);
    return stager;
  }

  /** Replaces the whole state with a staged snapshot, atomically and durably. */
  install(stager: SnapshotStager): Checkpoint {
    const old = this.#healthy();
    invariant(this.#depth === 0, 'a snapshot is installed between commands');
    invariant(this.#stagers.has(stager), 'a store installs what it has staged');
    let checkpoint: Checkpoint;
    try {
      const { generation, manifest } = stager.commit();
      this.#generation = generation;
      checkpoint = manifest.checkpoint;
    } catch (error) {
      throw this.#poison(error);
    }
    this.#maintain(this.#generation, this.#contents());
    const removal = old.close().then(() => this.#generations.remove(old.number));
    this.#retiring = Promise.all([this.#retiring, removal.catch((error) => this.#poison(error))]);
    return checkpoint;
  }

  /** Waits for a save in flight, but starts none: unsaved changes are dropped. */
  close(): Promise<void> {
    this.#poison(new StorageError('The state store is closed.'));
    this.#closing ??= Promise.all([
      this.#generation.close(),
      this.#retiring,
      ...[...this.#stagers].map((stager) => stager.discard()),
    ]).then(() => {});
    return this.#closing;
  }

  #contents(): Contents {
    return { rows: this.size, bytes: this.bytes + this.#generation.journal.bytes };
  }

  #maintain({ engine }: Generation, saved: Contents): void {
    engine.maintain(saved, (error) => {
      this.#poison(error);
      this.onFailure?.(error);
    });
  }

  #healthy(): Generation {
    if (this.#failure) throw this.#failure;
    return this.#generation;
  }

  /** Every later operation throws the first failure, so that no one can catch it and carry on. */
  #poison(error: unknown): unknown {
    this.#failure ??= error;
    return error;
  }

  #put(key: string, value: Uint8Array): Entry {
    const { table } = this.#healthy();
    const entry = table.find(key) ?? table.create(this.#newKey(key));
    checkItem(key, value, this.featureLevel);
    this.#change(entry, value);
    return entry;
  }

  /** Memory can run out halfway through a change, or through undoing one. */
  #change(entry: Entry, value: Uint8Array | undefined): void {
    const { table } = this.#generation;
    try {
      const undo = value ? table.put(entry, value) : table.delete(entry);
      if (this.#depth > 0) this.#undo.push(undo);
      else table.cache.tidy();
    } catch (error) {
      throw this.#poison(error);
    }
  }

  #undoTo(mark: number, journal: JournalMark): void {
    try {
      while (this.#undo.length > mark) this.#generation.table.undo(this.#undo.pop() as Undo);
      this.#generation.journal.rollBack(journal);
    } catch (error) {
      throw this.#poison(error);
    }
  }

  /** Gives up whatever was kept only so that a command could be undone. */
  #settle(): void {
    if (this.#failure) return;
    // Popping keeps the array's room for the next command, which a large one should not.
    if (this.#undo.length > MAX_KEPT_UNDOS) this.#undo.length = 0;
    while (this.#undo.length > 0) this.#undo.pop();
    this.#generation.journal.sweep();
    try {
      this.#generation.table.cache.tidy();
    } catch (error) {
      throw this.#poison(error);
    }
  }

  #newKey(key: string): string {
    if (typeof key !== 'string' || !key.isWellFormed()) {
      throw new TypeError('A key must be a string with no lone surrogate.');
    }
    if (this.size >= MAX_KEYS) {
      throw new RangeError(`The store has its limit of ${MAX_KEYS} keys. Delete some.`);
    }
    return ownString(key);
  }

  #admit({ owner, checkpoint }: Manifest): Checkpoint {
    if (owner.clusterId === this.#owner.clusterId) return checkpoint;
    throw new SnapshotError(
      `The snapshot is of cluster ${owner.clusterId}, not of cluster ${this.#owner.clusterId}.`,
    );
  }
}
