/** A watch knows the next revision that it wants, so it can ask any peer to carry on. */
import type { KeyRange } from '../../machines/state/kv/commands.ts';
import type { Events, PeerMessage } from '../protocols/native/wire.ts';
import { abortedError, type ErrorCode, RefusedError } from './errors.ts';
import type { Route } from './route.ts';
import { eventOf } from './translate.ts';
import type { Watch, WatchEvent, WatchOptions } from './types.ts';
import { onAbort } from './waiting.ts';

export class Watches {
  readonly #route: Route;
  readonly #open = new Map<number, Stream>();

  constructor(route: Route) {
    this.#route = route;
    route.listen({
      relinked: () => {
        for (const stream of this.#open.values()) stream.register();
      },
      usable: () => {},
      denied: (error) => {
        for (const stream of this.#open.values()) stream.end(error);
      },
      message: (message) => this.#receive(message),
    });
  }

  open(range: KeyRange, from: number, { previous = false, signal }: WatchOptions): Watch {
    const id = this.#route.takeIds();
    let stopListening = (): void => {};
    const stream = new Stream(this.#route, { id, ...range, previous }, from, () => {
      this.#open.delete(id);
      stopListening();
    });
    this.#open.set(id, stream);
    stream.register();
    if (signal) stopListening = onAbort(signal, () => stream.close(abortedError(signal)));
    return stream;
  }

  close(error?: Error): void {
    for (const stream of this.#open.values()) stream.close(error);
  }

  #receive(message: PeerMessage): void {
    if (message.type === 'events') {
      this.#open.get(message.id)?.receive(message);
    } else if (message.type === 'progress') {
      for (const id of message.ids) this.#open.get(id)?.advanceTo(message.revision + 1);
    } else if (message.type === 'failed') {
      this.#open.get(message.id)?.end(new RefusedError(message.code as ErrorCode, message.message));
    }
  }
}

type Subject = KeyRange & { readonly id: number; readonly previous: boolean };

/** It holds one page at most, and asks for the next when that has been taken. */
class Stream implements Watch {
  readonly #route: Route;
  readonly #subject: Subject;
  readonly #onEnd: () => void;
  /** The first revision that has not arrived. */
  #next: number;
  /** Last first. */
  #page: WatchEvent[] = [];
  #fragments: Events[] = [];
  #isPulling = true;
  #waiting: (() => void)[] = [];
  #hasEnded = false;
  #error: Error | undefined;

  constructor(route: Route, subject: Subject, from: number, onEnd: () => void) {
    this.#route = route;
    this.#subject = subject;
    this.#next = from;
    this.#onEnd = onEnd;
  }

  get revision(): number {
    return (this.#page.at(-1)?.modRevision ?? this.#next) - 1;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<WatchEvent, undefined>> {
    while (this.#page.length === 0 && !this.#hasEnded) {
      if (!this.#isPulling) this.#pull();
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    }
    const value = this.#page.pop();
    if (value) return { done: false, value };
    const error = this.#error;
    this.#error = undefined;
    if (error) throw error;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<WatchEvent, undefined>> {
    this.close();
    return { done: true, value: undefined };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  register(): void {
    this.#fragments = [];
    this.#route.current?.send({ type: 'watch', ...this.#subject, from: this.#next });
    if (this.#isPulling) this.#pull();
  }

  receive(fragment: Events): void {
    this.#fragments.push(fragment);
    if (fragment.more) return;
    const events = this.#fragments.splice(0).flatMap((each) => each.events);
    this.#page = events.map(eventOf).reverse();
    this.#isPulling = false;
    this.advanceTo(fragment.next);
    this.#wake();
  }

  /** A peer that is behind may report less than is already known. */
  advanceTo(next: number): void {
    this.#next = Math.max(this.#next, next);
  }

  close(error?: Error): void {
    this.#next = this.revision + 1;
    this.#page = [];
    if (!this.#hasEnded) this.#route.current?.send({ type: 'cancel', id: this.#subject.id });
    this.end(error);
  }

  /** The events that have arrived can still be taken. */
  end(error: Error | undefined): void {
    this.#hasEnded = true;
    this.#error = error;
    this.#onEnd();
    this.#wake();
  }

  #pull(): void {
    this.#isPulling = true;
    this.#route.current?.send({ type: 'pull', id: this.#subject.id });
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
