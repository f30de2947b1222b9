/** The journal as state machines have it: that of whichever generation is live, behind checks. */
import type { Journal } from '../../../machines/state/state-machine.ts';
import { checkItem } from './check-item.ts';
import { type Generation, Kind } from './generation.ts';

/** What it needs of its store. */
interface JournalOwner {
  /** Throws the store's failure, if it has had one. */
  live(): Generation;
  /** Makes `error` the store's failure, and returns it. */
  poison(error: unknown): unknown;
  beforeTruncate(before: number): void;
  isInCommand(): boolean;
}

export class CheckedJournal implements Journal {
  readonly #store: JournalOwner;

  constructor(store: JournalOwner) {
    this.#store = store;
  }

  get first(): number {
    return this.#store.live().journal.first;
  }

  get next(): number {
    return this.#store.live().journal.next;
  }

  get bytes(): number {
    return this.#store.live().journal.bytes;
  }

  at(position: number): Uint8Array {
    return this.#at(position, this.first);
  }

  /** `at`, and also for the truncated entries that the store retains. */
  retainedAt(position: number): Uint8Array {
    return this.#at(position, this.#store.live().journal.oldest);
  }

  #at(position: number, first: number): Uint8Array {
    const { journal } = this.#store.live();
    const { next } = journal;
    if (!Number.isInteger(position) || position < first || position >= next) {
      throw new RangeError(`The journal holds [${first}, ${next}), not ${position}.`);
    }
    return this.#orPoison(() => journal.at(position));
  }

  positionAfter(bytes: number): number {
    return this.#orPoison(() => this.#store.live().journal.positionAfter(bytes));
  }

  append(entry: Uint8Array): number {
    const generation = this.#store.live();
    checkItem('', entry, generation.featureLevel);
    const hash = generation.table.hashOf(entry.length, entry);
    const position = this.#orPoison(() => generation.journal.append(entry, hash));
    generation.record(Kind.append, hash);
    return position;
  }

  truncate(before: number): void {
    const generation = this.#store.live();
    const { journal } = generation;
    const { first } = journal;
    this.#store.beforeTruncate(before);
    this.#orPoison(() => journal.truncate(Math.ceil(before)));
    if (journal.first !== first) generation.record(Kind.truncate, journal.first - first);
    if (!this.#store.isInCommand()) journal.sweep();
  }

  #orPoison<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw this.#store.poison(error);
    }
  }
}
