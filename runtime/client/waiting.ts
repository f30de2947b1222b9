/** The two ways in which a wait is cut short. */

const LISTENERS = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `listener` when the signal aborts, or now if it has. Returns the way to stop. A signal gets
 * one real listener, because Node.js warns at ten and searches them all to add one.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => {};
  const listeners = LISTENERS.get(signal) ?? listenTo(signal);
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

function listenTo(signal: AbortSignal): Set<() => void> {
  const listeners = new Set<() => void>();
  LISTENERS.set(signal, listeners);
  signal.addEventListener('abort', () => {
    for (const listener of listeners) listener();
  });
  return listeners;
}

/** Node.js fires a longer timer at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** Calls `callback` at a time on the monotonic clock, however far off. Returns the way to stop. */
export function at(timeMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (): void => {
    const delayMs = Math.min(Math.max(timeMs - performance.now(), 1), MAX_DELAY_MS);
    timer = setTimeout(() => (performance.now() < timeMs ? wait() : callback()), delayMs);
  };
  wait();
  return () => clearTimeout(timer);
}
