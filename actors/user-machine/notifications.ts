/** Serves a machine's notifications. A follower holds only its position, so a slow one costs nothing. */
import { authorize } from '../../machines/state/auth/authorize.ts';
import type { Caller } from '../../machines/state/auth/caller.ts';
import { continuing } from '../../machines/state/auth/rights.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { UserLayer } from '../../machines/state/user/layer.ts';
import {
  MAX_NOTIFICATION_BYTES,
  MAX_NOTIFICATIONS,
  readNotification,
} from '../../machines/state/user/notifications.ts';
import { userValues } from './values.ts';

/** What a notification counts for in a page, beyond its topic and value. */
const OVERHEAD_BYTES = 32;

export interface FollowRequest {
  readonly topic: string;
  readonly isPrefix: boolean;
  readonly from: number;
}

export interface NotificationPage {
  readonly notifications: readonly { position: number; topic: string; body: Uint8Array }[];
  /** Every one before this position has been given. */
  readonly next: number;
}

export interface Follower {
  /** Whether a pull may give some. */
  readonly isPending: boolean;
  /** How many notifications the cluster keeps, if they are as large as those that it has. */
  readonly capacity: number;
  /** Throws a KvError if its caller may no longer read, or if it has been left behind. */
  pull(maxBytes: number): NotificationPage;
  close(): void;
}

interface Cursor extends FollowRequest {
  /** While it is not pending, it stands at the later of this and the hub's position. */
  next: number;
  isPending: boolean;
  readonly wake: () => void;
}

interface Shared {
  readonly layer: UserLayer;
  readonly store: StoreReader;
  readonly byTopic: Map<string, Set<Cursor>>;
  readonly byPrefix: Set<Cursor>;
  /** By place in the ring, so that many followers decode each topic once. */
  readonly topics: Map<number, { readonly position: number; readonly topic: string }>;
  /** Followers have been woken for all before it. */
  position: number;
}

export class NotificationHub {
  readonly #shared: Shared;
  readonly #caller: Caller;

  private constructor(shared: Shared, caller: Caller) {
    this.#shared = shared;
    this.#caller = caller;
  }

  /** It acts as nobody. */
  static of(layer: UserLayer, store: StoreReader): NotificationHub {
    const position = layer.usage(store).next ?? 0;
    const tables = { byTopic: new Map(), byPrefix: new Set<Cursor>(), topics: new Map() };
    return new NotificationHub({ layer, store, ...tables, position }, undefined);
  }

  as(caller: Caller): NotificationHub {
    return new NotificationHub(this.#shared, caller);
  }

  /** `wake` is called when it becomes pending. Throws a KvError if the caller may not read. */
  follow({ topic, isPrefix, from }: FollowRequest, wake: () => void): Follower {
    const { layer, store, byTopic, byPrefix } = this.#shared;
    authorize(store, this.#caller, { op: 'read' });
    const cursor: Cursor = { topic, isPrefix, from, next: from, isPending: true, wake };
    const group = isPrefix ? byPrefix : (byTopic.get(topic) ?? new Set());
    if (!isPrefix) byTopic.set(topic, group);
    group.add(cursor);
    return {
      get isPending(): boolean {
        return cursor.isPending;
      },
      get capacity(): number {
        const { first = 0, next = 0, held } = layer.usage(store);
        const fitting = held ? ((next - first) * MAX_NOTIFICATION_BYTES) / held : Infinity;
        return Math.min(MAX_NOTIFICATIONS, fitting);
      },
      pull: (maxBytes) => this.#pull(cursor, maxBytes),
      close() {
        if (group.delete(cursor) && group.size === 0 && !isPrefix) byTopic.delete(topic);
      },
    };
  }

  /** Called after each slot. */
  advance(): void {
    const shared = this.#shared;
    const { layer, store, byTopic, byPrefix, position: from } = shared;
    const { first = 0, next = 0 } = layer.usage(store);
    shared.position = next;
    if (byTopic.size + byPrefix.size === 0) return;
    const wake = (cursor: Cursor, position: number): void => {
      if (cursor.isPending) return;
      cursor.next = Math.max(cursor.next, position);
      cursor.isPending = true;
      cursor.wake();
    };
    if (from < first) {
      for (const group of [byPrefix, ...byTopic.values()])
        for (const each of group) wake(each, from);
      return;
    }
    for (let position = from; position < next; position++) {
      const topic = this.#topicAt(position);
      for (const cursor of byTopic.get(topic) ?? []) wake(cursor, position);
      for (const cursor of byPrefix) if (topic.startsWith(cursor.topic)) wake(cursor, position);
    }
  }

  #pull(cursor: Cursor, maxBytes: number): NotificationPage {
    const { layer, store, position: end } = this.#shared;
    authorize(store, continuing(store, this.#caller), { op: 'read' });
    if (!cursor.isPending) return { notifications: [], next: Math.max(cursor.next, end) };
    const { first = 0 } = layer.usage(store);
    if (cursor.next < first) {
      throw new KvError(
        'compacted',
        `the follower is at position ${cursor.next}, and notifications now start at ${first}: ` +
          'read the state again, and follow from there',
      );
    }
    const notifications: NotificationPage['notifications'][number][] = [];
    for (let bytes = 0; cursor.next < end && bytes < maxBytes; cursor.next++) {
      const position = cursor.next;
      const topic = this.#topicAt(position);
      if (cursor.isPrefix ? !topic.startsWith(cursor.topic) : topic !== cursor.topic) continue;
      const [, body] = readNotification(store, position);
      notifications.push({ position, topic, body });
      bytes += topic.length + body.length + OVERHEAD_BYTES;
    }
    cursor.isPending = cursor.next < end;
    return { notifications, next: cursor.next };
  }

  #topicAt(position: number): string {
    const { store, topics } = this.#shared;
    const known = topics.get(position % MAX_NOTIFICATIONS);
    if (known?.position === position) return known.topic;
    const topic = userValues.decode(readNotification(store, position)[0]) as string;
    topics.set(position % MAX_NOTIFICATIONS, { position, topic });
    return topic;
  }
}
