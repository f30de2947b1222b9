import type { Subscription } from './types.ts';
import { onAbort } from './waiting.ts';

const DONE = { done: true, value: undefined } as const;

/**
 * A generator's own `return` waits behind a `next` that may never settle, and frees nothing if it
 * has not begun. So this ends it by its signal.
 */
export function subscription<Item>(
  open: (signal: AbortSignal) => AsyncIterator<Item, unknown>,
  signal: AbortSignal | undefined,
): Subscription<Item> {
  const ending = new AbortController();
  const items = open(ending.signal);
  const stopListening = onAbort(signal, () => ending.abort(signal?.reason));
  let isClosed = false;
  const close = (): typeof DONE => {
    isClosed = true;
    stopListening();
    ending.abort();
    return DONE;
  };
  return {
    async next() {
      if (isClosed) return DONE;
      try {
        const next = await items.next();
        return next.done || isClosed ? close() : next;
      } catch (error) {
        if (isClosed) return DONE;
        close();
        throw error;
      }
    },
    return: async () => close(),
    [Symbol.asyncDispose]: async () => void close(),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
