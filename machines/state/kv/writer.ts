import type { Store } from '../state-machine.ts';
import type { Entry, Key } from './commands.ts';
import { type Head, readHead, type View } from './head.ts';
import { linksAfter } from './history.ts';
import { absentEntry, encodeRecord, type KeyRecord, type Links, NO_LINKS } from './record.ts';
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
    const record = encodeRecord(next(live), this.#retire(live ?? this.#takeTombstone(key)));
    this.store.put(storeKey, record);
    this.head.liveBytes += record.length - (live?.length ?? 0);
    if (live === undefined) this.head.items++;
    return live;
  }

  /** Returns the key's live record, if it had one. */
  delete(key: Key): KeyRecord | undefined {
    const live = this.store.get(LIVE + key);
    if (live === undefined) return undefined;
    const tombstone = encodeRecord(absentEntry(key, this.nextRevision), this.#retire(live));
    this.store.delete(LIVE + key);
    this.store.put(TOMBSTONES + key, tombstone);
    this.head.liveBytes -= live.length;
    this.head.items--;
    return live;
  }

  #retire(record: KeyRecord): Links {
    const { journal } = this.store;
    this.head.revision = this.nextRevision;
    return linksAfter(journal, record, journal.append(record));
  }

  /** A key that history does not know starts its chain with a record of its absence. */
  #takeTombstone(key: Key): KeyRecord {
    const tombstone = this.store.get(TOMBSTONES + key);
    if (tombstone === undefined) return encodeRecord(absentEntry(key), NO_LINKS);
    this.store.delete(TOMBSTONES + key);
    return tombstone;
  }
}
