/** Spools, which never overlap. Each is shared, and lasts until its last reader has passed it. */
import type { View } from '../../machines/state/kv/head.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { StorageError } from '../storage/errors.ts';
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
  readonly #readers = new Map<Spool, Set<Reader>>();

  constructor(store: WatchedStore) {
    this.#store = store;
  }

  /**
   * Gives a spool that has `from`, which history must have too. The caller must `share` it. A disk
   * with no room gives none: that costs some watchers their place, and is no reason to stop a peer.
   */
  open(view: View, from: number, to: number): Spool | undefined {
    const later = [...this.#readers.keys()].filter((each) => each.to > from);
    const known = later.find((each) => each.from <= from);
    if (known) return known;
    const end = Math.min(to, ...later.map((each) => each.from));
    let spool: Spool;
    try {
      spool = new Spool(view, from, end, this.#store.scratch());
    } catch (error) {
      // If it was the store that failed, it throws the same at its next use.
      if (error instanceof StorageError) return undefined;
      throw error;
    }
    let bytes = spool.bytes;
    for (const each of this.#readers.keys()) bytes += each.bytes;
    for (const oldest of this.#readers.keys()) {
      if (this.#readers.size < MAX_SPOOLS && bytes <= MAX_SPOOLED_BYTES) break;
      bytes -= oldest.bytes;
      this.#close(oldest);
    }
    return spool;
  }

  /** Replaces its readers. */
  share(spool: Spool, readers: readonly Reader[]): void {
    this.#readers.set(spool, new Set(readers));
    if (readers.length === 0) this.#close(spool);
  }

  find(reader: Reader, revision: number): Spool | undefined {
    for (const [spool, readers] of this.#readers) {
      if (spool.from <= revision && revision < spool.to && readers.has(reader)) return spool;
    }
    return undefined;
  }

  leave(reader: Reader, before: number): void {
    for (const [spool, readers] of this.#readers) {
      if (spool.to <= before && readers.delete(reader) && readers.size === 0) this.#close(spool);
    }
  }

  closeBeyond(revision: number): void {
    for (const spool of this.#readers.keys()) if (spool.to > revision + 1) this.#close(spool);
  }

  #close(spool: Spool): void {
    spool.close();
    this.#readers.delete(spool);
  }
}
