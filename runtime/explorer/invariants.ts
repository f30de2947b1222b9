/** The names of the invariants. Each is checked where the facts it needs are at hand. */
export type Invariant =
  | 'one value per slot'
  | 'one value per ballot and slot'
  | 'only proposed values are chosen'
  | 'only chosen values are committed'
  | 'promises never fall'
  | 'executed prefixes agree'
  | 'execution never goes back'
  | 'gle is durable everywhere'
  | 'trimmed slots can be recovered'
  | 'the log is well formed'
  | 'reads are not stale'
  | 'reads do not see later requests'
  | 'a command runs at most once'
  | 'a command gets its own answer'
  | 'a definite failure never takes effect'
  | 'a granted change is chosen and saved'
  | 'a handover releases its clients'
  | 'an upgrade is for the members it names'
  | 'no chart throws';

export class Violation extends Error {
  readonly invariant: Invariant;

  constructor(invariant: Invariant, detail: string) {
    super(detail);
    this.invariant = invariant;
  }
}

/** The result, or the violation that stood in its way, so that either can be cached. */
export function orViolation<Result>(work: () => Result): Result | Violation {
  try {
    return work();
  } catch (error) {
    if (error instanceof Violation) return error;
    throw error;
  }
}

/** Turns whatever the product's code throws into a violation. */
export function blaming<Result>(invariant: Invariant, who: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new Violation(invariant, `${who}: ${error instanceof Error ? error.message : error}`);
  }
}
