/** Bytes that are left where they lie, so that a large value is not copied to put a header before it. */

/** They stand for their concatenation. */
export type Pieces = readonly Uint8Array[];

/** Fewer bytes than this cost less to copy than to handle apart. */
export const LARGE_BYTES = 16 * 1024;

export function lengthOf(pieces: Pieces): number {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  return length;
}

/** Views of the bytes from `start` up to `end`. */
export function sliceOf(pieces: Pieces, start: number, end = Infinity): Pieces {
  const slices: Uint8Array[] = [];
  let at = 0;
  for (const piece of pieces) {
    const slice = piece.subarray(Math.max(start - at, 0), Math.max(end - at, 0));
    if (slice.length > 0) slices.push(slice);
    at += piece.length;
  }
  return slices;
}

/** The same bytes for few system calls: each run of small pieces is copied into one. None is empty. */
export function coalesce(pieces: Pieces): Pieces {
  const joined: Uint8Array[] = [];
  let first = 0;
  for (let next = 0; next <= pieces.length; next++) {
    const piece = pieces[next];
    if (piece && piece.length < LARGE_BYTES) continue;
    const run = Buffer.concat(pieces.slice(first, next));
    if (run.length > 0) joined.push(run);
    if (piece) joined.push(piece);
    first = next + 1;
  }
  return joined;
}
