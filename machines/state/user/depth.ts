/**
 * Ends an endless recursion that uses the store long before it could fill a large stack, which
 * would hold up the peer for many seconds. Unlike their size, the number of frames is the same on
 * every host, since V8 lists inlined calls too.
 */

/** About the most that fit in the executor's own stack. */
export const MAX_STORE_DEPTH = 65_536;
/** Counting takes time in proportion to the depth. */
export const USES_PER_DEPTH_CHECK = 8192;

/** Whether the function of this name is further down the stack than the limit. */
export function isTooDeep(outermost: string): boolean {
  const { stackTraceLimit, prepareStackTrace } = Error;
  try {
    Error.stackTraceLimit = MAX_STORE_DEPTH;
    Error.prepareStackTrace = (_, frames) =>
      frames.length === MAX_STORE_DEPTH &&
      !frames.some((frame) => frame.getFunctionName() === outermost);
    return (new Error().stack as unknown) === true;
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}
