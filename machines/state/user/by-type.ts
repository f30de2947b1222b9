import type { ByType } from './types.ts';

/**
 * Makes an `apply` or a `query` from a function for each `type` of command. A client's `submit` or
 * `read` then has the result type of that one function.
 */
export function byType<Handlers extends Record<string, (command: never, store: never) => unknown>>(
  handlers: Handlers,
): ByType<Handlers> {
  const dispatch = (command: { type?: unknown } | undefined, store: never): unknown => {
    const type = command?.type;
    if (typeof type === 'string' && Object.hasOwn(handlers, type)) {
      return handlers[type]?.(command as never, store);
    }
    throw new TypeError(`the type must be one of ${Object.keys(handlers).join(', ')}`);
  };
  return Object.assign(dispatch, { handlers }) as unknown as ByType<Handlers>;
}
