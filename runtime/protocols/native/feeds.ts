/** One connection's watches, and beside them its followers of a machine's notifications. */
import type { Follower, NotificationHub } from '../../../actors/user-machine/notifications.ts';
import type { Watches } from '../../../actors/watches/hub.ts';
import { KvError } from '../../../machines/state/kv/errors.ts';
import { MalformedError } from '../../../transport/malformed-error.ts';
import type { Allowance } from '../budget.ts';
import type { Outbox } from './outbox.ts';
import { PullQueue } from './pull-queue.ts';
import { costOf, PAGE_BYTES, WatchFeeds } from './watches.ts';
import type { FollowHead } from './wire.ts';

/** One for each call that a client may have waiting. */
const MAX_FOLLOWERS = 65_536;
/** A quiet follower is told its position once that has moved by this share of what is kept, so that it can resume. */
const PROGRESS_SHARE = 1 / 8;

interface Sources {
  readonly watches: Watches;
  readonly notifications?: NotificationHub;
  readonly watching: Allowance;
}

interface Feed {
  readonly head: FollowHead;
  readonly follower: Follower;
  isWanted: boolean;
  told: number;
}

export class Feeds extends WatchFeeds {
  readonly #sources: () => Sources;
  readonly #outbox: Outbox;
  readonly #feeds = new Map<number, Feed>();
  readonly #due: PullQueue<Feed>;

  constructor(sources: () => Sources, outbox: Outbox) {
    super(() => sources().watches, sources().watching, outbox);
    this.#sources = sources;
    this.#outbox = outbox;
    this.#due = new PullQueue(outbox, (feed) => this.#sendPage(feed));
  }

  follow(head: FollowHead): void {
    const { notifications, watching } = this.#sources();
    const { id } = head;
    if (this.#feeds.has(id)) throw new MalformedError(`follower ${id} is already open`);
    if (this.#feeds.size >= MAX_FOLLOWERS || watching.isSpent) {
      const message = 'the peer has no room for another follower; close some, or follow a prefix';
      this.#outbox.send({ type: 'failed', id, code: 'too-many-watches', message });
      return;
    }
    this.#orFail(id, () => {
      if (!notifications) throw new KvError('no-machine', 'this peer has no state machine');
      const follower = notifications.follow(head, () => this.#consider(feed));
      const feed: Feed = { head, follower, isWanted: false, told: head.from };
      this.#feeds.set(id, feed);
      watching.take(costOf({ key: head.topic }));
    });
  }

  override pull(id: number): void {
    super.pull(id);
    const feed = this.#feeds.get(id);
    if (!feed) return;
    feed.isWanted = true;
    this.#consider(feed);
  }

  override cancel(id: number): void {
    super.cancel(id);
    const feed = this.#feeds.get(id);
    if (!feed) return;
    feed.follower.close();
    this.#feeds.delete(id);
    this.#due.delete(feed);
    this.#sources().watching.giveBack(costOf({ key: feed.head.topic }));
  }

  override cancelAll(): void {
    super.cancelAll();
    for (const id of this.#feeds.keys()) this.cancel(id);
  }

  override resume(): void {
    super.resume();
    this.#due.resume();
  }

  override tellProgress(): void {
    super.tellProgress();
    for (const feed of this.#feeds.values()) if (!feed.follower.isPending) this.#sendPage(feed);
  }

  #consider(feed: Feed): void {
    if (feed.isWanted && feed.follower.isPending) this.#due.add(feed);
    this.resume();
  }

  #sendPage(feed: Feed): void {
    const { id } = feed.head;
    this.#orFail(id, () => {
      const page = feed.follower.pull(PAGE_BYTES);
      if (page.notifications.length > 0) feed.isWanted = false;
      else if (page.next - feed.told < PROGRESS_SHARE * feed.follower.capacity) return;
      feed.told = page.next;
      this.#outbox.send({ type: 'notified', id, ...page });
    });
  }

  #orFail(id: number, work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof KvError)) throw error;
      this.cancel(id);
      this.#outbox.send({ type: 'failed', id, code: error.code, message: error.message });
    }
  }
}
