import type { Store } from '../state-machine.ts';
import { scratchBytes } from './bytes.ts';
import type { Entry, Key } from './commands.ts';
import { type Head, readHead, type View } from './head.ts';
import { linksAfter } from './history.ts';
import { absentEntry, encodeRecord, type KeyRecord, type Links, NO_LINKS } from './record.ts';
import { makesRun, readRuns, tombstoneInRuns, writeRuns } from './runs.ts';
import { LIVE, TOMBSTONES } from './tables.ts';

/** The changes that one command makes to keys. They share one revision. */
export class Writer implements View {
  readonly store: Store;
  readonly head: Head;
  /** The revision that the store moves to with the first change. */
  readonly nextRevision: number;

  constructor(store: Store) {
    this.store = store;
    this.head = readHead(store);
    this.nextRevision = this.head.revision + 1;
  }

  /** Writes what `next` makes of the key's live record, and returns that record. */
  put(key: Key, next: (live: KeyRecord | undefined) => Entry): KeyRecord | undefined {
    const storeKey = LIVE + key;
    const live = this.store.get(storeKey);
    const entry = next(live);
    const links = this.#retire(live ?? this.#takeTombstone(key));
    const record = encodeRecord(entry, links, scratchBytes);
    this.store.put(storeKey, record);
    this.head.liveBytes += record.length - (live?.length ?? 0);
    if (live === undefined) this.head.items++;
    return live;
  }

  /** Takes `count` store keys in order, all live unless there is one. It tells of each that is. */
  delete(
    storeKeys: Iterable<string>,
    count: number,
    deleted: (key: Key, live: KeyRecord) => void,
  ): void {
    const { store, head } = this;
    const isRun = makesRun(store, count);
    const start = store.journal.next;
    for (const storeKey of storeKeys) {
      const live = store.get(storeKey);
      if (live === undefined) continue;
      const key = storeKey.slice(LIVE.length);
      if (isRun) {
        store.journal.append(live);
        store.delete(storeKey);
      } else {
        const tombstone = encodeRecord(absentEntry(key, this.nextRevision), this.#retire(live));
        store.delete(storeKey);
        store.put(TOMBSTONES + key, tombstone);
      }
      head.liveBytes -= live.length;
      head.items--;
      deleted(key, live);
    }
    if (!isRun) return;
    head.revision = this.nextRevision;
    const run = { start, end: store.journal.next, revision: head.revision };
    writeRuns(store, [run, ...readRuns(store)]);
  }

  #retire(record: KeyRecord): Links {
    const { journal } = this.store;
    this.head.revision = this.nextRevision;
    return linksAfter(this.store, record, journal.append(record));
  }

  /** A key that history does not know starts its chain with a record of its absence. */
  #takeTombstone(key: Key): KeyRecord {
    const tombstone = this.store.get(TOMBSTONES + key);
    if (tombstone === undefined) {
      return tombstoneInRuns(this.store, key) ?? encodeRecord(absentEntry(key), NO_LINKS);
    }
    this.store.delete(TOMBSTONES + key);
    return tombstone;
  }
}
