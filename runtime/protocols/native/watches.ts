/** One connection's watches. Each is sent a page only when its client has asked for one. */
import type { Watcher, Watches } from '../../../actors/watches/hub.ts';
import type { KeyRange, KvEvent } from '../../../machines/state/kv/commands.ts';
import { KvError } from '../../../machines/state/kv/errors.ts';
import { eventBytes } from '../../../machines/state/kv/events.ts';
import { refusalOf } from '../../../machines/state/sessions/sessions.ts';
import { MalformedError } from '../../../transport/malformed-error.ts';
import type { Allowance } from '../budget.ts';
import type { Outbox } from './outbox.ts';
import { PullQueue } from './pull-queue.ts';
import type { WatchHead } from './wire.ts';

export const MAX_WATCHES = 10_000;
/** What a watch counts for beyond its keys. */
const WATCH_OVERHEAD_BYTES = 512;
export const PAGE_BYTES = 256 * 1024;

interface Feed {
  readonly head: WatchHead;
  readonly watcher: Watcher;
  isWanted: boolean;
  /** The client has been told that more of a revision follows. */
  isMidRevision?: boolean;
  /** The progress that the client knows of. */
  told: number;
}

export class WatchFeeds {
  /** As the connection's caller of the moment may use it. */
  readonly #hub: () => Watches;
  readonly #allowance: Allowance;
  readonly #outbox: Outbox;
  readonly #feeds = new Map<number, Feed>();
  readonly #due: PullQueue<Feed>;

  constructor(hub: () => Watches, allowance: Allowance, outbox: Outbox) {
    this.#hub = hub;
    this.#allowance = allowance;
    this.#outbox = outbox;
    this.#due = new PullQueue(outbox, (feed) => this.#serve(feed));
  }

  open(head: WatchHead): void {
    const { id } = head;
    if (this.#feeds.has(id)) throw new MalformedError(`watch ${id} is already open`);
    if (this.#feeds.size >= MAX_WATCHES || this.#allowance.isSpent) {
      const message = 'the peer has no room for another watch; close some, or watch a prefix';
      this.#outbox.send({ type: 'failed', id, code: 'too-many-watches', message });
      return;
    }
    try {
      const watcher = this.#hub().watch(head, () => this.#consider(feed));
      const feed: Feed = { head, watcher, isWanted: false, told: 0 };
      this.#feeds.set(id, feed);
      this.#allowance.take(costOf(head));
    } catch (error) {
      this.#outbox.send({ type: 'failed', id, ...refusalOf(error) });
    }
  }

  pull(id: number): void {
    const feed = this.#feeds.get(id);
    if (!feed) return;
    feed.isWanted = true;
    this.#consider(feed);
  }

  cancel(id: number): void {
    const feed = this.#feeds.get(id);
    if (!feed) return;
    feed.watcher.close();
    this.#feeds.delete(id);
    this.#due.delete(feed);
    this.#allowance.giveBack(costOf(feed.head));
  }

  cancelAll(): void {
    for (const id of this.#feeds.keys()) this.cancel(id);
  }

  /** Called when the outbox may have room again. */
  resume(): void {
    this.#due.resume();
  }

  /** Lets a quiet watch resume elsewhere from a revision that history still holds. */
  tellProgress(): void {
    const ids: number[] = [];
    let revision = 0;
    for (const [id, feed] of this.#feeds) {
      if (feed.watcher.isPending || feed.watcher.progress <= feed.told) continue;
      // Watchers that are not pending all stand at the same revision.
      revision = feed.told = feed.watcher.progress;
      ids.push(id);
    }
    if (ids.length > 0) this.#outbox.send({ type: 'progress', ids, revision });
  }

  #consider(feed: Feed): void {
    if (feed.isWanted && feed.watcher.isPending) this.#due.add(feed);
    this.resume();
  }

  #serve(feed: Feed): void {
    try {
      this.#sendPage(feed);
    } catch (error) {
      if (!(error instanceof KvError)) throw error;
      this.cancel(feed.head.id);
      this.#outbox.send({ type: 'failed', id: feed.head.id, ...refusalOf(error) });
    }
  }

  #sendPage(feed: Feed): void {
    const { id, previous } = feed.head;
    const { events, rest, compactRevision } = feed.watcher.pull(PAGE_BYTES);
    const next = feed.watcher.progress + 1;
    if (compactRevision !== undefined) {
      const message =
        `the watch is at revision ${next}, and history now starts at ${compactRevision}: ` +
        'read the keys again, and watch from there';
      this.cancel(id);
      this.#outbox.send({ type: 'failed', id, code: 'compacted', message });
    } else if (events.length === 0 && (rest || !feed.isMidRevision)) {
      this.#consider(feed);
    } else {
      feed.isWanted = feed.isMidRevision = rest !== undefined;
      feed.told = next - 1;
      const parts = split(previous ? events : events.map(({ type, entry }) => ({ type, entry })));
      if (parts.length === 0) parts.push([]);
      for (const part of parts) {
        const more = feed.isMidRevision || part !== parts.at(-1);
        this.#outbox.send({ type: 'events', id, events: part, more, next });
      }
      this.#consider(feed);
    }
  }
}

export function costOf({ key, end = '' }: KeyRange): number {
  return key.length + end.length + WATCH_OVERHEAD_BYTES;
}

/** One revision may hold more than a frame can. */
export function split(events: readonly KvEvent[]): KvEvent[][] {
  const parts: KvEvent[][] = [];
  let room = 0;
  for (const event of events) {
    if (room <= 0) {
      parts.push([]);
      room = PAGE_BYTES;
    }
    parts.at(-1)?.push(event);
    room -= eventBytes(event);
  }
  return parts;
}
