/**
 * Watches, for every protocol. A watcher holds no events, only its place in the store's history:
 * the hub wakes it when there is something for it, and it pulls a page when its client has room.
 * Places are revisions, which mean the same on every peer and after a snapshot is installed.
 */
import { HEAD as AUTH_HEAD } from '../../machines/state/auth/accounts.ts';
import { authorize } from '../../machines/state/auth/authorize.ts';
import type { Caller } from '../../machines/state/auth/caller.ts';
import { checkQuery } from '../../machines/state/kv/check.ts';
import type { KeyRange, KvEvent } from '../../machines/state/kv/commands.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import { readEvents, weightOf } from '../../machines/state/kv/events.ts';
import { gapAround, readGaps, revisionAfter } from '../../machines/state/kv/gaps.ts';
import { currentRevision, readHead } from '../../machines/state/kv/head.ts';
import { FIRST_CHANGE_REVISION, positionOf, revisionAt } from '../../machines/state/kv/history.ts';
import { keyOf } from '../../machines/state/kv/record.ts';
import { spanOf } from '../../machines/state/kv/tables.ts';
import { WatchIndex } from './range-index.ts';
import type { Spool } from './spool.ts';
import { Spools, type WatchedStore } from './spools.ts';

/** A revision whose changes weigh more is spooled, and pulled a part at a time. */
const LARGE_REVISION_BYTES = 4 * 2 ** 20;

export interface WatchRequest extends KeyRange {
  /** The first revision wanted. 0 means the next that this peer applies, and it may be behind. */
  readonly from: number;
}

export interface WatchPage {
  /** Whole revisions in order, or part of a large one. There may be none: a pull looks only so far. */
  readonly events: readonly KvEvent[];
  /** Present if the revision goes on in the next pages. It gives a look ahead at their events. */
  readonly rest?: Iterable<readonly KvEvent[]>;
  /** History has left the watcher behind, and now starts here. The watcher has been closed. */
  readonly compactRevision?: number;
}

export interface Watcher {
  /** Whether `pull` has anything to look at. */
  readonly isPending: boolean;
  /** Every event up to this revision has been pulled, and no whole revision beyond. It never falls. */
  readonly progress: number;
  /**
   * The page ends with the revision in which it reaches `maxBytes`. Once the caller has lost the
   * permission to read the range, this throws a KvError, and the watcher should be closed.
   */
  pull(maxBytes?: number): WatchPage;
  close(): void;
}

export interface Watches {
  /**
   * Calls `wake` whenever the watcher becomes pending, though not if it starts so. `wake` runs
   * within the executor's step, so it should only schedule the pull. Throws a KvError.
   */
  watch(request: WatchRequest, wake: () => void, caller?: Caller): Watcher;
  /** What this peer has applied. */
  readonly revision: number;
  /** Without a leader this peer hears of no changes, and its watchers should move to another. */
  readonly hasLeader: boolean;
  /** Calls `listener` when this peer loses its leader or finds one. Returns the way to stop. */
  onLeadership(listener: () => void): () => void;
}

/** The revisions from `next` to `last` may hold events for it. No others that were scanned do. */
interface Place {
  readonly range: KeyRange;
  readonly wake: () => void;
  readonly caller: Caller;
  denial: KvError | undefined;
  next: number;
  last: number;
  /** How far it has got in the spool of `next`. */
  part: number;
}

export class WatchHub implements Watches {
  hasLeader = false;
  readonly #store: WatchedStore;
  readonly #spools: Spools<Place>;
  readonly #index = new WatchIndex<Place>();
  readonly #listeners = new Set<() => void>();
  /** The last revision that was matched against the watchers. It is stale while there are none. */
  #scanned = 0;
  /** Where the journal ended before the last command. */
  #lastPosition = 0;
  /** Every change to users or roles replaces these bytes. */
  #screened: Uint8Array | undefined;

  constructor(store: WatchedStore) {
    this.#store = store;
    this.#spools = new Spools(store);
  }

  get revision(): number {
    return currentRevision(this.#store);
  }

  watch({ key, end, from }: WatchRequest, wake: () => void, caller?: Caller): Watcher {
    checkQuery({ op: 'events', key, end, from });
    authorize(this.#store, caller, { op: 'events', key, end, from });
    this.advance();
    this.#scanned = this.revision;
    const start = from || this.#scanned + 1;
    const next = start < FIRST_CHANGE_REVISION ? revisionAfter(readGaps(this.#store), 1) : start;
    const place: Place = {
      range: { key, end },
      wake,
      caller,
      denial: undefined,
      next,
      last: this.#scanned,
      part: 0,
    };
    this.#index.add(place);
    const progress = (): number => (isPending(place) ? place.next - 1 : this.#scanned);
    let finalProgress: number | undefined;
    const close = (): void => {
      finalProgress ??= progress();
      place.last = 0;
      place.denial = undefined;
      this.#index.delete(place);
      this.#spools.leave(place, Infinity);
    };
    return {
      get isPending() {
        return isPending(place);
      },
      get progress() {
        return finalProgress ?? progress();
      },
      pull: (maxBytes) => {
        const page = this.#pull(place, maxBytes);
        if (page.compactRevision !== undefined) close();
        return page;
      },
      close,
    };
  }

  onLeadership(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  setLeadership(hasLeader: boolean): void {
    this.hasLeader = hasLeader;
    for (const listener of [...this.#listeners]) listener();
  }

  /** A command of many changes may fill history, so that the next of its batch compacts it away. */
  beforeCommand(): void {
    if (this.#index.items.size === 0) return;
    const { next } = this.#store.journal;
    if (next - this.#lastPosition > 1) this.advance();
    this.#lastPosition = next;
  }

  /** Called when the store has changed. */
  advance(): void {
    if (this.#index.items.size === 0) return;
    this.#screen();
    const store = this.#store;
    const head = readHead(store);
    const first = this.#scanned + 1;
    if (first > head.revision) return;
    this.#scanned = head.revision;
    if (first < head.compactRevision) {
      // Changes went unseen, and any watcher may have wanted them.
      for (const place of this.#index.items) mark(place, first, head.revision);
      return;
    }
    this.#wakeSkipped(first);
    const { journal } = store;
    let latest = 0;
    let weight = 0;
    for (let position = positionOf({ store, head }, first); position < journal.next; position++) {
      const replaced = journal.at(position);
      const places = this.#index.holding(keyOf(replaced));
      if (places.length === 0) continue;
      const revision = revisionAt(store, position);
      for (const place of places) mark(place, revision, revision);
      weight = (revision === latest ? weight : 0) + weightOf(replaced);
      latest = revision;
      if (weight > LARGE_REVISION_BYTES) position = this.#spoolNew(revision) - 1;
    }
  }

  /** At once, since the next write may compact it. Returns the position after the revision. */
  #spoolNew(revision: number): number {
    const spool = this.#spools.open(revision);
    for (const place of this.#index.items) {
      if (spool.find(spanOf(place.range)) !== undefined) mark(place, revision, revision);
    }
    this.#share(revision);
    return spool.end;
  }

  /** Keeps the revision's spool for all who have yet to pass it. */
  #share(revision: number): void {
    const isAhead = ({ next, last }: Place): boolean => next <= revision && revision <= last;
    this.#spools.share(revision, [...this.#index.items].filter(isAhead));
  }

  /** A watcher that waits for a revision which has now been skipped is one of the lost cluster's. */
  #wakeSkipped(first: number): void {
    const gaps = readGaps(this.#store).filter(({ to }) => to >= first);
    if (gaps.length === 0) return;
    for (const place of this.#index.items) {
      if (gapAround(gaps, place.next - 1)) mark(place, place.next, this.#scanned);
    }
  }

  /** A change is applied here after any revocation before it, so none is seen without permission. */
  #screen(): void {
    const accounts = this.#store.get(AUTH_HEAD);
    if (accounts === this.#screened) return;
    this.#screened = accounts;
    for (const place of this.#index.items) {
      try {
        authorize(this.#store, place.caller, { op: 'events', ...place.range, from: 0 });
      } catch (error) {
        if (!(error instanceof KvError)) throw error;
        if (!isPending(place)) place.next = Math.max(place.next, this.#scanned + 1);
        place.denial = error;
        place.wake();
      }
    }
  }

  #pull(place: Place, maxBytes: number | undefined): WatchPage {
    this.#screen();
    if (place.denial) throw place.denial;
    if (!isPending(place)) return { events: [] };
    const { range, next: from, last } = place;
    const spool = this.#spools.find(place, from);
    if (spool) return this.#pullPart(place, spool);
    // Its spool was closed to make room.
    if (place.part > 0) return { events: [], compactRevision: from + 1 };
    // Unless revisions were skipped, this many changes cannot reach beyond `last`.
    const maxChanges = last - from + 1;
    const { events, next, compactRevision, isNextLarge } = readEvents(
      { store: this.#store, head: readHead(this.#store) },
      { op: 'events', ...range, from, maxBytes, maxChanges },
      LARGE_REVISION_BYTES,
    );
    this.#move(place, next);
    if (isNextLarge && isPending(place)) {
      this.#spools.open(next);
      this.#share(next);
    }
    return { events, compactRevision };
  }

  #pullPart(place: Place, spool: Spool): WatchPage {
    const span = spanOf(place.range);
    const part = spool.find(span, place.part);
    const events = part === undefined ? [] : spool.events(span, part);
    const following = part === undefined ? undefined : spool.find(span, part + 1);
    place.part = following ?? 0;
    if (following !== undefined) return { events, rest: spool.eventsFrom(span, following) };
    this.#move(place, revisionAfter(readGaps(this.#store), place.next));
    return { events };
  }

  #move(place: Place, next: number): void {
    place.next = next;
    this.#spools.leave(place, next);
  }
}

function isPending({ next, last, denial }: Place): boolean {
  return next <= last || denial !== undefined;
}

function mark(place: Place, first: number, last: number): void {
  const wasPending = isPending(place);
  if (!wasPending) place.next = Math.max(place.next, first);
  place.last = last;
  if (!wasPending && isPending(place)) place.wake();
}
