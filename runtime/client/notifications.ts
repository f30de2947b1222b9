/** A follower knows the next position that it wants, so it can ask any peer to carry on. */
import type { NotificationPage } from '../../actors/user-machine/notifications.ts';
import { userValues } from '../../actors/user-machine/values.ts';
import type { FollowHead } from '../protocols/native/wire.ts';
import { abortedError, closedError, type ErrorCode, RefusedError } from './errors.ts';
import type { Route } from './route.ts';
import type { CallOptions, Subscription } from './types.ts';
import { onAbort } from './waiting.ts';

export type Topics = string | { readonly prefix: string };

export interface FollowOptions extends CallOptions {
  /** The first position wanted. By default, that of the next notification. */
  readonly from?: number;
}

export interface Notification<Value = unknown> {
  readonly topic: string;
  readonly value: Value;
  readonly position: number;
}

/** Each once and in order. It throws `compacted` if those that the cluster keeps leave it behind. */
export interface Notifications<Value = unknown> extends Subscription<Notification<Value>> {
  /** Leaving a `for await` loop does the same. */
  close(): void;
}

export class Follows {
  readonly #route: Route;
  readonly #open = new Map<number, Follower>();
  #closedBy: Error | undefined;

  constructor(route: Route) {
    this.#route = route;
    route.listen({
      relinked: () => {
        for (const follower of this.#open.values()) follower.register();
      },
      usable: () => {},
      denied: (error) => {
        for (const follower of this.#open.values()) follower.end(error);
      },
      message: (message) => {
        if (message.type === 'notified') this.#open.get(message.id)?.receive(message);
        if (message.type !== 'failed') return;
        this.#open
          .get(message.id)
          ?.end(new RefusedError(message.code as ErrorCode, message.message));
      },
    });
  }

  open(topics: Topics, from: number, signal?: AbortSignal): Notifications {
    if (this.#closedBy) throw this.#closedBy;
    const isPrefix = typeof topics !== 'string';
    const topic = isPrefix ? topics?.prefix : topics;
    if (
      typeof topic !== 'string' ||
      !topic.isWellFormed() ||
      !/^(?!\ufeff).{0,4096}$/s.test(topic)
    ) {
      throw new RefusedError('bad-request', 'give a topic of up to 4096 characters, or { prefix }');
    }
    if (!Number.isSafeInteger(from) || from < 0) {
      throw new RefusedError('bad-request', 'from must be a position: a whole number, 0 or more');
    }
    const id = this.#route.takeIds();
    let stopListening = (): void => {};
    const follower = new Follower(
      this.#route,
      { type: 'follow', id, topic, isPrefix, from },
      () => {
        this.#open.delete(id);
        stopListening();
      },
    );
    this.#open.set(id, follower);
    follower.register();
    if (signal) stopListening = onAbort(signal, () => follower.close(abortedError(signal)));
    return follower;
  }

  close(error?: Error): void {
    this.#closedBy ??= error ?? closedError();
    for (const follower of this.#open.values()) follower.close(error);
  }
}

/** It holds one page at most, and asks for the next when that has been taken. */
class Follower implements Notifications {
  readonly #route: Route;
  readonly #onEnd: () => void;
  /** Its `from` is the first position that has not arrived. */
  #head: FollowHead;
  /** Last first. */
  #page: NotificationPage['notifications'][number][] = [];
  #isPulling = true;
  readonly #waiting: (() => void)[] = [];
  #ending: { error: Error | undefined } | undefined;

  constructor(route: Route, head: FollowHead, onEnd: () => void) {
    this.#route = route;
    this.#head = head;
    this.#onEnd = onEnd;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Notification, undefined>> {
    for (;;) {
      const taken = this.#page.pop();
      if (taken) {
        const { topic, body, position } = taken;
        return { done: false, value: { topic, value: userValues.decode(body), position } };
      }
      if (this.#ending) break;
      if (!this.#isPulling) this.#send('pull');
      this.#isPulling = true;
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    }
    const { error } = this.#ending;
    this.#ending.error = undefined;
    return error ? Promise.reject(error) : { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<Notification, undefined>> {
    this.close();
    return { done: true, value: undefined };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  register(): void {
    this.#route.current?.send(this.#head);
    if (this.#isPulling) this.#send('pull');
  }

  receive({ notifications, next }: NotificationPage): void {
    this.#head = { ...this.#head, from: Math.max(this.#head.from, next) };
    if (notifications.length === 0) return;
    this.#page = notifications.toReversed();
    this.#isPulling = false;
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  close(error?: Error): void {
    this.#page = [];
    if (!this.#ending) this.#send('cancel');
    this.end(error);
  }

  /** Those that have arrived can still be taken. */
  end(error: Error | undefined): void {
    this.#ending = { error };
    this.#onEnd();
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  #send(type: 'pull' | 'cancel'): void {
    this.#route.current?.send({ type, id: this.#head.id });
  }
}
