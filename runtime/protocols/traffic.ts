/** The client requests that have succeeded since the peer started. The inspector's page reads it. */
export interface Traffic {
  readonly requests: number;
  readonly totalMs: number;
  /** How many of them took at most so long, in rising order. */
  readonly within: readonly (readonly [ms: number, requests: number])[];
}
