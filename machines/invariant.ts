/** A broken invariant. Nothing catches it: the peer stops, in production too. */
export class InvariantError extends Error {
  override readonly name = 'InvariantError';
}

export function invariant(holds: unknown, claim: string): asserts holds {
  if (!holds) throw new InvariantError(`invariant broken: ${claim}`);
}
