/** A broken invariant. Nothing catches it: the peer stops, in production too. */
export class InvariantError extends Error {
  override readonly name = 'InvariantError';
}

export function invariant(holds: unknown, claim: string): asserts holds {
  if (!holds) throw new InvariantError(`invariant broken: ${claim}`);
}

/** Memory runs out on one peer and not on another, so it is never a command's outcome. */
export function isOutOfMemory(error: unknown): boolean {
  return error instanceof RangeError && error.message === 'Array buffer allocation failed';
}
