/** What actors need from the world. The simulator supplies its own of each. */

export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Whole milliseconds since 1970. It may jump either way. */
  wallMs(): number;
  setTimeout(callback: () => void, delayMs: number): unknown;
  clearTimeout(timer: unknown): void;
  /** Runs the callback once the input that is already waiting has been handled. */
  defer(callback: () => void): void;
}

/** Uniform in [0, 1). */
export type Random = () => number;

/** Stops the peer. */
export type Fail = (error: unknown) => void;

type LogMethod = (fields: object, message: string) => void;
export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
}
