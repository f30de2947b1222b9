/** Every call that awaits an answer, with its deadline and its signal. */
import {
  abortedError,
  closedError,
  type QuorateError,
  RefusedError,
  UnavailableError,
  UnknownOutcomeError,
} from './errors.ts';
import type { CallOptions } from './types.ts';
import { at, onAbort } from './waiting.ts';

export const MAX_CALLS = 65_536;
export const MAX_CALL_BYTES = 64 * 2 ** 20;
/** Deadlines are checked together, and no more often than this. */
const SWEEP_MS = 10;

export interface Call {
  /** The encoded command or query. */
  readonly bytes: Uint8Array;
  /** Where it waits to be sent. */
  readonly queue: Set<Call>;
  readonly deadlineMs: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: Error) => void;
  stopListening: (() => void) | undefined;
  /** Whether it is a write that some peer may have taken. */
  mayHaveRun: boolean;
}

export class Calls {
  readonly #calls = new Set<Call>();
  readonly #defaultTimeoutMs: number;
  readonly #trouble: () => string;
  #bytes = 0;
  #sweepAtMs = Infinity;
  #stopSweep = (): void => {};
  /** Set once it is closing. */
  #onEmpty: (() => void) | undefined;

  constructor(defaultTimeoutMs: number, trouble: () => string) {
    this.#defaultTimeoutMs = defaultTimeoutMs;
    this.#trouble = trouble;
  }

  add(bytes: Uint8Array, queue: Set<Call>, options: CallOptions = {}): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { signal, timeoutMs = this.#defaultTimeoutMs } = options;
      if (this.#onEmpty) throw closedError();
      if (this.#calls.size >= MAX_CALLS || this.#bytes + bytes.length > MAX_CALL_BYTES) {
        throw new UnavailableError('queue-full', 'too many calls are waiting; await some first');
      }
      const deadlineMs = performance.now() + checkTimeout(timeoutMs);
      const call: Call = {
        bytes,
        queue,
        deadlineMs,
        resolve,
        reject,
        stopListening: undefined,
        mayHaveRun: false,
      };
      this.#calls.add(call);
      this.#bytes += bytes.length;
      queue.add(call);
      if (deadlineMs < this.#sweepAtMs) this.#sweepAt(deadlineMs);
      if (signal) call.stopListening = onAbort(signal, () => this.fail(call, abortedError(signal)));
    });
  }

  has(call: Call): boolean {
    return this.#calls.has(call);
  }

  resolve(call: Call, result: unknown): void {
    if (this.#remove(call)) call.resolve(result);
  }

  /** The one place that decides between "did not happen" and "unknown". */
  fail(call: Call, error: QuorateError): void {
    if (!this.#remove(call)) return;
    call.queue.delete(call);
    const { code, cause } = error;
    const message = `the write may or may not have taken effect: ${error.message}`;
    call.reject(call.mayHaveRun ? new UnknownOutcomeError(code, message, { cause }) : error);
  }

  /** Puts calls that are known to have had no effect back at the front of their queue. */
  requeue(calls: readonly Call[]): void {
    const queue = calls[0]?.queue;
    if (!queue) return;
    const all = [...calls.filter((call) => this.has(call)), ...queue];
    for (const call of calls) call.mayHaveRun = false;
    queue.clear();
    for (const call of all) queue.add(call);
  }

  /** Takes no more calls, and gives those there are a while to finish. */
  async close(graceMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
      timer = setTimeout(resolve, graceMs);
      if (this.#calls.size === 0) resolve();
    });
    clearTimeout(timer);
    this.#stopSweep();
    for (const call of this.#calls) this.fail(call, closedError());
  }

  #remove(call: Call): boolean {
    if (!this.#calls.delete(call)) return false;
    this.#bytes -= call.bytes.length;
    call.stopListening?.();
    if (this.#calls.size === 0) this.#onEmpty?.();
    return true;
  }

  #sweepAt(timeMs: number): void {
    this.#stopSweep();
    this.#sweepAtMs = timeMs;
    if (timeMs < Infinity) this.#stopSweep = at(timeMs, () => this.#sweep());
  }

  #sweep(): void {
    const nowMs = performance.now();
    let nextMs = Infinity;
    for (const call of this.#calls) {
      if (call.deadlineMs > nowMs) nextMs = Math.min(nextMs, call.deadlineMs);
      else this.fail(call, new UnavailableError('timeout', `timed out.\n${this.#trouble()}`));
    }
    this.#sweepAt(Math.max(nextMs, nowMs + SWEEP_MS));
  }
}

export function checkTimeout(timeoutMs: number): number {
  if (typeof timeoutMs === 'number' && timeoutMs > 0) return timeoutMs;
  throw new RefusedError('bad-request', 'timeoutMs must be a number above 0, or Infinity');
}
