/** Every call that awaits an answer, with its deadline and its signal. */
import { NO_BYTES } from '../../machines/state/kv/bytes.ts';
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
  bytes: Uint8Array;
  readonly deadlineMs: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: Error) => void;
  stopListening: (() => void) | undefined;
  /** Renewals outlast a password, but only in a frame with nothing else. */
  readonly isRenewal: boolean;
  /** Whether it is a write that some peer may have taken. */
  mayHaveRun: boolean;
  /** Where it is among the calls, or -1 once it has been answered. */
  place: number;
}

export function isAwaited({ place }: Call): boolean {
  return place >= 0;
}

export class Calls {
  /** Not a Set, whose outgrown tables would keep answered calls from being collected young. */
  readonly #calls: Call[] = [];
  readonly #defaultTimeoutMs: number;
  readonly #trouble: () => string;
  #bytes = 0;
  #sweepAtMs = Infinity;
  #stopSweep = (): void => {};
  /** Set once it is closing. */
  #onEmpty: (() => void) | undefined;
  #failure: QuorateError | undefined;

  constructor(defaultTimeoutMs: number, trouble: () => string) {
    this.#defaultTimeoutMs = defaultTimeoutMs;
    this.#trouble = trouble;
  }

  add(
    bytes: Uint8Array,
    queue: { push(call: Call): void },
    options: CallOptions = {},
    isRenewal = false,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { signal, timeoutMs = this.#defaultTimeoutMs } = options;
      if (this.#onEmpty) throw this.#failure ?? closedError();
      if (this.#calls.length >= MAX_CALLS || this.#bytes + bytes.length > MAX_CALL_BYTES) {
        throw new UnavailableError('queue-full', 'too many calls are waiting; await some first');
      }
      const deadlineMs = performance.now() + checkTimeout(timeoutMs);
      const call: Call = {
        bytes,
        deadlineMs,
        resolve,
        reject,
        stopListening: undefined,
        isRenewal,
        mayHaveRun: false,
        place: this.#calls.length,
      };
      this.#calls.push(call);
      this.#bytes += bytes.length;
      queue.push(call);
      if (deadlineMs < this.#sweepAtMs) this.#sweepAt(deadlineMs);
      if (signal) call.stopListening = onAbort(signal, () => this.fail(call, abortedError(signal)));
    });
  }

  resolve(call: Call, result: unknown): void {
    if (this.#remove(call)) call.resolve(result);
  }

  /** The one place that decides between "did not happen" and "unknown". */
  fail(call: Call, error: QuorateError): void {
    if (!this.#remove(call)) return;
    // It may lie in its queue for a while yet.
    if (!call.mayHaveRun) call.bytes = NO_BYTES;
    const { code, cause } = error;
    const message = `the write may or may not have taken effect: ${error.message}`;
    call.reject(call.mayHaveRun ? new UnknownOutcomeError(code, message, { cause }) : error);
  }

  /** Fails every call. Once it is closed, later ones get the same error. */
  abandon(failure: QuorateError): void {
    this.#failure = failure;
    this.failAll(failure);
  }

  failAll(error: QuorateError): void {
    for (const call of [...this.#calls]) this.fail(call, error);
  }

  /** Takes no more calls, and gives those there are a while to finish. */
  async close(graceMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
      timer = setTimeout(resolve, graceMs);
      if (this.#calls.length === 0) resolve();
    });
    clearTimeout(timer);
    this.#stopSweep();
    this.failAll(closedError());
  }

  #remove(call: Call): boolean {
    if (!isAwaited(call)) return false;
    const last = this.#calls.pop() as Call;
    if (last !== call) this.#calls[call.place] = last;
    last.place = call.place;
    call.place = -1;
    this.#bytes -= call.bytes.length;
    call.stopListening?.();
    if (this.#calls.length === 0) this.#onEmpty?.();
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
    for (const call of [...this.#calls]) {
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
