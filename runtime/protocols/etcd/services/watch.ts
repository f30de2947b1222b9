/**
 * The Watch service. The revision in a header is that watch's progress, never the store's: clients
 * resume from it, and must not skip what they have not yet been sent.
 */
import type { Watcher, WatchPage } from '../../../../actors/watches/hub.ts';
import { costOf, PAGE_BYTES } from '../../native/watches.ts';
import type { Call, Handler, Method } from '../calls/call.ts';
import { holding, method } from '../calls/method.ts';
import { describe, refusal } from '../errors.ts';
import type { Message } from '../schema.ts';
import { EventEncoder } from './watch-events.ts';
import { sendFragments, sendWhole } from './watch-large.ts';

export const WATCH_METHODS: readonly Method[] = [
  holding(
    'watch',
    method(
      'duplex',
      'Watch/Watch',
      'watch',
      ['WatchRequest', 'WatchResponse'],
      (call) => new WatchStream(call),
    ),
  ),
];

const MAX_WATCHES = 65_536;
/** Far more often than in etcd, so that a quiet watch can resume within the bounded history. */
export const PROGRESS_INTERVAL_MS = 5000;
/** A pull may look through much history, so other work gets a turn after this many. */
const MAX_PULLS_PER_TURN = 128;
/** In a response that is about the whole stream, or about a watch that never began. */
const NO_WATCH = -1;
const TOO_LONG = 'quorate: the events of one revision are over 2 GiB: watch with fragment set';

type WatchId = number | bigint;
type Request = Message<'WatchCreateRequest'>;
type Response = Message<'WatchResponse'>;

interface Feed {
  readonly id: WatchId;
  readonly options: Pick<Request, 'startRevision' | 'progressNotify' | 'fragment'>;
  readonly encoder: EventEncoder;
  readonly watcher: Watcher;
  readonly cost: number;
  /** It has been sent no event in this interval. */
  isQuiet: boolean;
  owesProgress: boolean;
}

class WatchStream implements Handler<Message<'WatchRequest'>> {
  readonly #call: Call<Response>;
  readonly #feeds = new Map<WatchId, Feed>();
  /** Those with something to send, in the order of their turns. */
  readonly #due = new Set<Feed>();
  /** The steps of sending a large revision, which has the stream to itself. */
  #sending: Generator<void> | undefined;
  #nextId = 0;
  #isScheduled = false;
  #owesProgress = false;
  #ticker: NodeJS.Timeout | undefined;

  constructor(call: Call<Response>) {
    this.#call = call;
  }

  receive({ createRequest, cancelRequest, progressRequest }: Message<'WatchRequest'>): void {
    if (createRequest) this.#create(createRequest);
    else if (cancelRequest) this.#cancel(this.#feeds.get(cancelRequest.watchId ?? 0));
    else if (progressRequest) this.#owesProgress = true;
    this.resume();
  }

  /** Watches outlive the client's last request. */
  end(): void {
    if (this.#feeds.size === 0) this.#call.end();
  }

  resume(): void {
    const hasWork = this.#due.size > 0 || this.#owesProgress || this.#sending;
    if (this.#isScheduled || !hasWork || !this.#call.hasRoom) return;
    this.#isScheduled = true;
    this.#call.later(() => this.#serve());
  }

  close(): void {
    clearInterval(this.#ticker);
    for (const feed of this.#feeds.values()) this.#remove(feed);
  }

  #create(request: Request): void {
    const call = this.#call;
    const { key = '\0', rangeEnd: end, watchId, startRevision = 0 } = request;
    const refuse = (cancelReason: string): void =>
      call.send({
        header: call.header(),
        watchId: NO_WATCH,
        created: true,
        canceled: true,
        cancelReason,
      });
    if (startRevision < 0) {
      refuse(refusal('compacted').message);
    } else if (end && end !== '\0' && key >= end) {
      refuse('mvcc: watcher range is empty');
    } else if (watchId && this.#feeds.has(watchId)) {
      refuse('mvcc: duplicate watch ID provided on the WatchStream');
    } else if (this.#feeds.size >= MAX_WATCHES || call.watching.isSpent) {
      refuse(describe(refusal('overloaded')));
    } else {
      try {
        this.#add({ key: key || '\0', end }, request);
      } catch (error) {
        refuse(describe(call.errorOf(error)));
      }
    }
  }

  #add(range: { key: string; end?: string }, request: Request): void {
    const call = this.#call;
    const { startRevision: from = 0, watchId, progressNotify, fragment } = request;
    const watcher = call.access.watches.watch({ ...range, from }, () => {
      this.#due.add(feed);
      this.resume();
    });
    while (this.#feeds.has(this.#nextId)) this.#nextId++;
    const id = watchId || this.#nextId++;
    const feed: Feed = {
      id,
      options: { startRevision: from, progressNotify, fragment },
      encoder: new EventEncoder(call, request),
      watcher,
      cost: costOf(range),
      isQuiet: true,
      owesProgress: false,
    };
    this.#feeds.set(id, feed);
    call.watching.take(feed.cost);
    this.#send(feed, { created: true });
    if (watcher.isPending) this.#due.add(feed);
    if (progressNotify) this.#ticker ??= setInterval(() => this.#tick(), PROGRESS_INTERVAL_MS);
  }

  #cancel(feed: Feed | undefined, why: Response = {}): void {
    if (!feed) return;
    this.#send(feed, { canceled: true, ...why });
    this.#remove(feed);
  }

  #remove(feed: Feed): void {
    feed.watcher.close();
    this.#feeds.delete(feed.id);
    this.#due.delete(feed);
    this.#call.watching.giveBack(feed.cost);
  }

  #send({ id, watcher }: Feed, response: Response): void {
    this.#call.send({ header: this.#call.header(watcher.progress), watchId: id, ...response });
  }

  #serve(): void {
    if (this.#sending?.next().done) {
      this.#sending = undefined;
      this.#call.holdRequests(false);
    }
    let pulls = 0;
    for (const feed of this.#due) {
      if (this.#sending || ++pulls > MAX_PULLS_PER_TURN || !this.#call.hasRoom) break;
      this.#due.delete(feed);
      try {
        this.#sendPage(feed);
      } catch (error) {
        this.#cancel(feed, { cancelReason: describe(this.#call.errorOf(error)) });
      }
    }
    this.#isScheduled = false;
    if (this.#due.size > 0 || this.#sending) this.resume();
    else if (this.#owesProgress) this.#sendProgress();
  }

  #sendPage(feed: Feed): void {
    const { id, watcher, encoder } = feed;
    const page = watcher.pull(PAGE_BYTES);
    const { events, compactRevision } = page;
    if (compactRevision !== undefined) {
      this.#cancel(feed, { compactRevision });
      return;
    }
    if (watcher.isPending) this.#due.add(feed);
    if (page.rest) {
      this.#sending = this.#sendLarge(feed, page);
      this.#call.holdRequests(true);
      return;
    }
    const lists = encoder.encode(events);
    if (lists.length === 0 && feed.owesProgress) this.#send(feed, {});
    feed.owesProgress = false;
    for (const list of lists) {
      const header = this.#call.header(watcher.progress);
      this.#call.send({ header, watchId: id, fragment: list !== lists.at(-1) }, list);
      feed.isQuiet = false;
    }
  }

  *#sendLarge(feed: Feed, first: WatchPage): Generator<void> {
    const { id, watcher, options, encoder } = feed;
    const call = this.#call;
    const response = { header: call.header(watcher.progress + 1), watchId: id };
    const large = { watcher, first, response, encoder };
    feed.isQuiet = false;
    if (options.fragment) yield* sendFragments(call, large);
    else if (!(yield* sendWhole(call, large))) this.#cancel(feed, { cancelReason: TOO_LONG });
  }

  /** With no watch due, every one of them has been sent all that this peer has applied. */
  #sendProgress(): void {
    for (const feed of this.#feeds.values()) if (startsLater(feed)) return;
    this.#owesProgress = false;
    this.#call.send({ header: this.#call.header(), watchId: NO_WATCH });
  }

  #tick(): void {
    for (const feed of this.#feeds.values()) {
      if (feed.options.progressNotify && feed.isQuiet && !startsLater(feed)) {
        feed.owesProgress = true;
        this.#due.add(feed);
      }
      feed.isQuiet = true;
    }
    this.resume();
  }
}

/** Its client may have seen later revisions at another peer, and progress must not take it back. */
function startsLater({ options, watcher }: Feed): boolean {
  return watcher.progress + 1 < (options.startRevision ?? 0);
}
