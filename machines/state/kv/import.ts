/** Fills an empty store with another store's keys and leases, as they were at one revision. */
import type { Store } from '../state-machine.ts';
import type { Entry, LeaseId } from './commands.ts';
import { KvError } from './errors.ts';
import { writeGaps } from './gaps.ts';
import { type Head, writeHead } from './head.ts';
import { findLease, reattach } from './lease-table.ts';
import { grant } from './leases.ts';
import { MAX_ITEMS } from './limits.ts';
import { encodeRecord, NO_LINKS } from './record.ts';
import { LIVE } from './tables.ts';
import { Writer } from './writer.ts';

export class Import {
  readonly #writer: Writer;

  constructor(store: Store) {
    this.#writer = new Writer(store);
  }

  hasLease(id: LeaseId): boolean {
    return findLease(this.#writer.store, id) !== undefined;
  }

  addLease(id: LeaseId, ttlSeconds: number): void {
    grant(this.#writer, { op: 'grant', id, ttlSeconds });
    this.#checkRoom();
  }

  /** Each key once, and after its lease. */
  addEntry(entry: Entry): void {
    const { store, head } = this.#writer;
    const record = encodeRecord(entry, NO_LINKS);
    store.put(LIVE + entry.key, record);
    reattach(store, entry.key, 0, entry.lease);
    head.liveBytes += record.length;
    head.items++;
    this.#checkRoom();
  }

  /**
   * A watch may start at the compact revision, and expects that revision's changes. We lack those
   * of `revision`, so history begins one later, at a skipped revision that has none.
   */
  finish(revision: number): Readonly<Head> {
    const { store, head } = this.#writer;
    head.revision = revision + 1;
    head.compactRevision = head.revision;
    writeGaps(store, [{ after: revision, to: head.revision }], 'nothing');
    writeHead(store, head);
    return head;
  }

  #checkRoom(): void {
    if (this.#writer.head.items <= MAX_ITEMS) return;
    throw new KvError('quota-exceeded', `there are over ${MAX_ITEMS} keys and leases: delete some`);
  }
}
