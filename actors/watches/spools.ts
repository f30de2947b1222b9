/** The spools of large revisions. Each is shared, and lasts until its last reader has passed it. */
import { readHead } from '../../machines/state/kv/head.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Scratch } from '../storage/state/engine.ts';
import { Spool } from './spool.ts';

/** Beyond either, the oldest is closed, and its readers are left behind. */
export const MAX_SPOOLS = 16;
const MAX_SPOOLED_BYTES = 2 * 2 ** 30;

export interface WatchedStore extends StoreReader {
  scratch(): Scratch;
}

export class Spools<Reader> {
  readonly #store: WatchedStore;
  readonly #byRevision = new Map<number, { spool: Spool; readers: Set<Reader> }>();

  constructor(store: WatchedStore) {
    this.#store = store;
  }

  /** History must have the revision. The caller must `share` it. */
  open(revision: number): Spool {
    const known = this.#byRevision.get(revision);
    if (known) return known.spool;
    const store = this.#store;
    const spool = new Spool({ store, head: readHead(store) }, revision, store.scratch());
    let bytes = spool.bytes;
    for (const each of this.#byRevision.values()) bytes += each.spool.bytes;
    for (const [oldest, each] of this.#byRevision) {
      if (this.#byRevision.size < MAX_SPOOLS && bytes <= MAX_SPOOLED_BYTES) break;
      bytes -= each.spool.bytes;
      this.#close(oldest);
    }
    this.#byRevision.set(revision, { spool, readers: new Set() });
    return spool;
  }

  /** Replaces its readers. */
  share(revision: number, readers: readonly Reader[]): void {
    const known = this.#byRevision.get(revision);
    if (known) known.readers = new Set(readers);
    if (readers.length === 0) this.#close(revision);
  }

  find(reader: Reader, revision: number): Spool | undefined {
    const known = this.#byRevision.get(revision);
    return known?.readers.has(reader) ? known.spool : undefined;
  }

  leave(reader: Reader, before: number): void {
    for (const [revision, { readers }] of this.#byRevision) {
      if (revision < before && readers.delete(reader) && readers.size === 0) this.#close(revision);
    }
  }

  #close(revision: number): void {
    this.#byRevision.get(revision)?.spool.close();
    this.#byRevision.delete(revision);
  }
}
