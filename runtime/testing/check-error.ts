/**
 * `broken`: an invariant fails. `unfinished`: a limit stopped the search. `unwitnessed`: something
 * that should be possible never happened.
 */
export type CheckFailureKind = 'broken' | 'unfinished' | 'unwitnessed';

interface Findings {
  readonly states: number;
  readonly invariant?: string;
  readonly steps?: readonly string[];
  readonly traceFile?: string;
}

export class CheckError extends Error {
  override readonly name = 'CheckError';
  readonly kind: CheckFailureKind;
  readonly states: number;
  readonly invariant: string | undefined;
  /** A shortest way to break it. */
  readonly steps: readonly string[] | undefined;
  /** For `quorate inspect`. */
  readonly traceFile: string | undefined;

  constructor(kind: CheckFailureKind, message: string, found: Findings) {
    super(message);
    this.kind = kind;
    this.states = found.states;
    this.invariant = found.invariant;
    this.steps = found.steps;
    this.traceFile = found.traceFile;
  }
}
