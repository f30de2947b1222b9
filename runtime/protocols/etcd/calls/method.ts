/** The rows of the table of methods. */

import { layoutOf, type Message, type MessageName } from '../schema.ts';
import type { Holding } from './access.ts';
import type { Call, Handler, Method } from './call.ts';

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

/** For a stream whose client must be able to open it again with the token that it has. */
export function holding(holds: Holding, row: Method): Method {
  return { ...row, holds };
}
