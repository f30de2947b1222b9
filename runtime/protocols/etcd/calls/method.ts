/** The rows of the table of methods. */

import { type Layout, layoutOf, type Message, type MessageName } from '../schema.ts';
import type { Call } from './call.ts';

/** A method's side of one call. Whatever it throws or rejects with ends the call. */
export interface Handler<Request> {
  receive(request: Request): void | Promise<void>;
  /** The client will send no more. */
  end?(): void;
  /** `hasRoom` may have become true. */
  resume?(): void;
  /** The call is over, for whatever reason. */
  close?(): void;
}

export interface Method {
  /** As in `KV/Range`. */
  readonly name: string;
  /** Its paths in the JSON gateway, below `/v3/`. */
  readonly routes: readonly string[];
  /** A download has one request and a stream of responses. A duplex call has a stream of each. */
  readonly kind: 'unary' | 'download' | 'duplex';
  readonly request: Layout;
  readonly response: Layout;
  open(call: Call<object>): Handler<object>;
}

type Messages<In, Out> = readonly [request: In, response: Out];

/** `serve` answers with `call.reply`. */
export function unary<In extends MessageName, Out extends MessageName>(
  name: string,
  routes: string | readonly string[],
  messages: Messages<In, Out>,
  serve: (request: Message<In>, call: Call<Message<Out>>) => void | Promise<void>,
): Method {
  return method('unary', name, routes, messages, (call) => ({
    receive: (request) => serve(request, call),
  }));
}

export function method<In extends MessageName, Out extends MessageName>(
  kind: Method['kind'],
  name: string,
  routes: string | readonly string[],
  [request, response]: Messages<In, Out>,
  open: (call: Call<Message<Out>>) => Handler<Message<In>>,
): Method {
  return {
    name,
    routes: [routes].flat(),
    kind,
    request: layoutOf(request),
    response: layoutOf(response),
    open: open as Method['open'],
  };
}
