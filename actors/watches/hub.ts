/**
 * Watches, for every protocol. A watcher holds no events, only its place in the store's history:
 * the hub wakes it when there is something for it, and it pulls a page when its client has room.
 * Places are revisions, which mean the same on every peer and after a snapshot is installed.
 */
import { InvariantError } from '../../machines/invariant.ts';
import { HEAD as AUTH_HEAD } from '../../machines/state/auth/accounts.ts';
import { authorize } from '../../machines/state/auth/authorize.ts';
import type { Caller } from '../../machines/state/auth/caller.ts';
import { continuing } from '../../machines/state/auth/rights.ts';
import { checkQuery } from '../../machines/state/kv/check.ts';
import type { KeyRange, KvEvent } from '../../machines/state/kv/commands.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import { weightOf } from '../../machines/state/kv/events.ts';
import { gapAround, readGaps, revisionAfter } from '../../machines/state/kv/gaps.ts';
import { currentRevision, readHead, type View } from '../../machines/state/kv/head.ts';
import { FIRST_CHANGE_REVISION, positionOf, revisionAt } from '../../machines/state/kv/history.ts';
import { keyOf } from '../../machines/state/kv/record.ts';
import { spanOf } from '../../machines/state/kv/tables.ts';
import { WatchIndex } from './range-index.ts';
import { SharedPages } from './shared-pages.ts';
import type { Spool } from './spool.ts';
import { Spools, type WatchedStore } from './spools.ts';

/** A revision whose changes weigh more is spooled, and pulled a part at a time. */
const LARGE_REVISION_BYTES = 4 * 2 ** 20;
/** A watcher that is further behind when a large revision empties history is left behind. */
const MAX_SPOOLED_REVISIONS = 4096;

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
  /** The first revision that it wants. */
  readonly start: number;
  denial: KvError | undefined;
  next: number;
  last: number;
  /** How far it has got in the spooled parts of `next`. */
  part: number;
}

export class WatchHub implements Watches {
  hasLeader = false;
  readonly #store: WatchedStore;
  readonly #spools: Spools<Place>;
  readonly #index = new WatchIndex<Place>();
  readonly #pages = new SharedPages(LARGE_REVISION_BYTES);
  readonly #listeners = new Set<() => void>();
  /** The last revision that was matched against the watchers. It is stale while there are none. */
  #scanned = 0;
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
      start: next,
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

  /** Called when the store has changed. */
  advance(): void {
    this.#pages.clear();
    if (this.#index.items.size === 0) return;
    this.#screen();
    const view = { store: this.#store, head: readHead(this.#store) };
    this.#scan(view, view.head.revision);
  }

  /** Called within a command, since history may outgrow its bound several times in one batch. */
  beforeCompaction(oldest: number, latest: number): void {
    if (this.#index.items.size === 0) return;
    try {
      this.#keep(oldest, latest);
    } catch (cause) {
      // Any other error would refuse the command, on this peer alone.
      throw new InvariantError(`the watchers could not be kept up to date: ${cause}`, { cause });
    }
  }

  #keep(oldest: number, latest: number): void {
    const store = this.#store;
    const view = { store, head: { ...readHead(store), revision: latest } };
    this.#scan(view, oldest - 1);
    if (oldest < latest || store.journal.bytes <= LARGE_REVISION_BYTES) return;
    // No watcher can be quick enough for a history of one revision.
    const reach = Math.max(view.head.compactRevision, oldest - MAX_SPOOLED_REVISIONS);
    let from = oldest;
    for (const { next, last } of this.#index.items) {
      if (reach <= next && next <= last) from = Math.min(from, next);
    }
    while (from < oldest) {
      const spool = this.#spools.open(view, from, oldest);
      if (!spool) return;
      this.#share(spool);
      from = spool.to;
    }
  }

  /** An envelope that fails as a whole takes back revisions that a compaction in it has shown. */
  afterRefusal(): void {
    if (this.#index.items.size === 0) return;
    const { revision } = this;
    if (this.#scanned <= revision) return;
    this.#scanned = revision;
    this.#spools.closeBeyond(revision);
    for (const place of this.#index.items) {
      place.next = Math.min(place.next, Math.max(place.start, revision + 1));
      place.last = Math.min(place.last, revision);
    }
  }

  #scan(view: View, last: number): void {
    const { store, head } = view;
    const first = this.#scanned + 1;
    if (first > last) return;
    this.#scanned = last;
    if (first < head.compactRevision) {
      // Changes went unseen, and any watcher may have wanted them.
      for (const place of this.#index.items) mark(place, first, last);
      return;
    }
    this.#wakeSkipped(first);
    const end = positionOf(view, last + 1);
    let latest = 0;
    let weight = 0;
    for (let position = positionOf(view, first); position < end; position++) {
      const replaced = store.journal.at(position);
      const places = this.#index.holding(keyOf(replaced));
      if (places.length === 0) continue;
      const revision = revisionAt(store, position);
      for (const place of places) mark(place, revision, revision);
      weight = (revision === latest ? weight : 0) + weightOf(replaced);
      latest = revision;
      if (weight <= LARGE_REVISION_BYTES) continue;
      if (this.#spoolNew(view, revision)) position = positionOf(view, revision + 1) - 1;
      else weight = -Infinity;
    }
  }

  /** The spool's parts say who may want the rest of the revision, far sooner than its keys would. */
  #spoolNew(view: View, revision: number): boolean {
    const spool = this.#spools.open(view, revision, revision + 1);
    if (!spool) return false;
    for (const place of this.#index.items) {
      if (spool.find(spanOf(place.range)) !== undefined) mark(place, revision, revision);
    }
    this.#share(spool);
    return true;
  }

  /** Keeps the spool for all who may have to pass it, but not for those of a lost cluster. */
  #share(spool: Spool): void {
    const gaps = readGaps(this.#store);
    const isAhead = ({ next, last }: Place): boolean =>
      next < spool.to && next <= last && !gapAround(gaps, next);
    this.#spools.share(spool, [...this.#index.items].filter(isAhead));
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
        const caller = continuing(this.#store, place.caller);
        authorize(this.#store, caller, { op: 'events', ...place.range, from: 0 });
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
    const { next: from, last } = place;
    const { key, end } = place.range;
    const spool = this.#spools.find(place, from);
    if (spool) return this.#pullPart(place, spool);
    // Its spool was closed to make room.
    if (place.part > 0) return { events: [], compactRevision: from + 1 };
    // Unless revisions were skipped, this many changes cannot reach beyond `last`.
    const maxChanges = last - from + 1;
    const view = { store: this.#store, head: readHead(this.#store) };
    const request = { op: 'events', key, end, from, maxBytes, maxChanges } as const;
    const { events, next, compactRevision, isNextLarge } = this.#pages.read(view, request);
    this.#move(place, next);
    if (isNextLarge && isPending(place)) {
      const large = this.#spools.open(view, next, next + 1);
      if (large) this.#share(large);
      else if (next === from) return { events, compactRevision: from + 1 };
    }
    return { events, compactRevision };
  }

  #pullPart(place: Place, spool: Spool): WatchPage {
    const span = spanOf(place.range);
    const part = spool.find(span, spool.startOf(place.next) + place.part);
    const events = part === undefined ? [] : spool.events(span, part);
    const following = part === undefined ? undefined : spool.find(span, part + 1);
    const next = spool.revisionOf(following);
    if (following !== undefined && next === spool.revisionOf(part) && next <= place.last) {
      place.next = next;
      place.part = following - spool.startOf(next);
      return { events, rest: spool.eventsFrom(span, following) };
    }
    place.part = 0;
    this.#move(place, revisionAfter(readGaps(this.#store), next - 1));
    return { events };
  }

  #move(place: Place, next: number): void {
    place.next = next;
    this.#spools.leave(place, isPending(place) ? next : Infinity);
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
