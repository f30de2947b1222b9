/** The requests of one call, read only as fast as the port's budget and the call can take them. */

import { malformed, refusal } from '../errors.ts';
import { type Calls, MAX_PAUSED_CALLS, SWEEPS_OF_PATIENCE } from './calls.ts';
import type { Exchange, Framer, Input, InputReader } from './exchange.ts';

/** A message up to this long may arrive in pieces without a share of the budget. */
export const SHORT_MESSAGE_BYTES = 4096;

export interface Sink {
  /** While it is false, messages wait for the next `pump`. */
  readonly canReceive: boolean;
  receive(message: Buffer): void;
  endOfInput(): void;
  fail(thrown: unknown): void;
}

export class RequestReader implements InputReader {
  readonly #calls: Calls;
  readonly #input: Input;
  readonly #framer: Framer;
  readonly #sink: Sink;
  #waiting: Buffer | undefined;
  #reservedBytes = 0;
  #reservedSweeps = 0;
  #wake: (() => void) | undefined;
  #isPumping = false;
  #isPaused = false;
  #hasEnded = false;
  #isClosed = false;

  constructor(calls: Calls, { input, inputBytes, format }: Exchange, sink: Sink) {
    this.#calls = calls;
    this.#input = input;
    this.#framer = format.framer(calls.port.budget.limits, inputBytes);
    this.#sink = sink;
    input.read(this);
  }

  push(chunk: Buffer): void {
    if (this.#isClosed) return;
    this.#framer.push(chunk);
    this.pump();
  }

  end(): void {
    this.#hasEnded = true;
    this.pump();
  }

  pump(): void {
    if (this.#isClosed || this.#isPumping) return;
    this.#isPumping = true;
    try {
      const wantsMore = this.#deliver() && !this.#isClosed && this.#reserve();
      if (this.#isClosed) return;
      this.#setPaused(!wantsMore);
      if (wantsMore && this.#hasEnded) this.#finish();
    } catch (error) {
      this.#sink.fail(error);
    } finally {
      this.#isPumping = false;
    }
  }

  /** Whether it has sat too long on a share that others are waiting for. */
  sweep(): boolean {
    if (this.#reservedBytes === 0 || this.#waiting) return false;
    return ++this.#reservedSweeps > SWEEPS_OF_PATIENCE && this.#calls.port.budget.arriving.isSpent;
  }

  /** What arrives after this is dropped. */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#waiting = undefined;
    if (this.#wake) {
      const { arriving, pending } = this.#calls.port.budget;
      arriving.cancel(this.#wake);
      pending.cancel(this.#wake);
    }
    this.#release();
    this.#setPaused(false);
  }

  /** Returns whether every whole message has gone. */
  #deliver(): boolean {
    while (!this.#isClosed) {
      this.#waiting ??= this.#framer.next();
      const message = this.#waiting;
      if (!message) break;
      if (!this.#sink.canReceive || !this.#hasRoomIn('pending')) return false;
      this.#waiting = undefined;
      this.#release();
      this.#sink.receive(message);
    }
    return true;
  }

  /** A long message takes its whole share at once, so that those admitted can always finish. */
  #reserve(): boolean {
    const { expectedBytes } = this.#framer;
    if (this.#reservedBytes > 0 || expectedBytes <= SHORT_MESSAGE_BYTES) return true;
    if (!this.#hasRoomIn('arriving')) return false;
    this.#reservedBytes = expectedBytes;
    this.#reservedSweeps = 0;
    this.#calls.port.budget.arriving.take(expectedBytes);
    this.#input.expect?.(expectedBytes);
    return true;
  }

  #release(): void {
    const bytes = this.#reservedBytes;
    this.#reservedBytes = 0;
    if (bytes > 0) this.#calls.port.budget.arriving.giveBack(bytes);
  }

  #hasRoomIn(name: 'arriving' | 'pending'): boolean {
    const allowance = this.#calls.port.budget[name];
    if (!allowance.isSpent) return true;
    // Deferred, or each call that was answered at once would wake the next from within itself.
    this.#wake ??= () => queueMicrotask(() => this.pump());
    allowance.wait(this.#wake);
    return false;
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    if (isPaused && this.#calls.paused >= MAX_PAUSED_CALLS) throw refusal('overloaded');
    this.#isPaused = isPaused;
    this.#calls.paused += isPaused ? 1 : -1;
    if (isPaused) this.#input.pause();
    else this.#input.resume();
  }

  #finish(): void {
    if (this.#framer.expectedBytes > 0) throw malformed('the request ends within a message');
    this.close();
    this.#sink.endOfInput();
  }
}
