/**
 * Watchers of one range that have got equally far all pull the same page. It is read once, and they
 * are given the same array of events, so that a protocol can also encode it once.
 */
import type { EventsRequest, Key } from '../../machines/state/kv/commands.ts';
import { type EventsPage, eventBytes, readEvents } from '../../machines/state/kv/events.ts';
import type { Head, View } from '../../machines/state/kv/head.ts';

const MAX_BYTES = 4 * 2 ** 20;
const PAGE_OVERHEAD_BYTES = 512;

export class SharedPages {
  readonly #maxOverrunBytes: number;
  /** The latest for each range, by its first key. */
  readonly #pages = new Map<Key, { readonly request: EventsRequest; readonly page: EventsPage }>();
  #bytes = 0;
  #head: Head | undefined;

  constructor(maxOverrunBytes: number) {
    this.#maxOverrunBytes = maxOverrunBytes;
  }

  read(view: View, request: EventsRequest): EventsPage {
    const { revision, compactRevision } = view.head;
    if (revision !== this.#head?.revision || compactRevision !== this.#head.compactRevision) {
      this.clear();
    }
    const known = this.#pages.get(request.key);
    if (known && isSame(known.request, request)) return known.page;
    const page = readEvents(view, request, this.#maxOverrunBytes);
    let bytes = PAGE_OVERHEAD_BYTES;
    for (const event of page.events) bytes += eventBytes(event);
    if (bytes > MAX_BYTES) return page;
    if (this.#bytes + bytes > MAX_BYTES) this.clear();
    this.#pages.set(request.key, { request, page });
    this.#bytes += bytes;
    this.#head = view.head;
    return page;
  }

  /** Events are views of the store, and last only until it changes. */
  clear(): void {
    if (this.#bytes === 0) return;
    this.#pages.clear();
    this.#bytes = 0;
  }
}

function isSame(a: EventsRequest, b: EventsRequest): boolean {
  const isAsLong = a.maxBytes === b.maxBytes && a.maxChanges === b.maxChanges;
  return a.from === b.from && a.end === b.end && isAsLong;
}
