/** What reads and writes have in common on their way to a peer and back. */
import type { FailureCode } from '../../actors/gateway/service.ts';
import { MAX_FRAME_REQUESTS, type PeerMessage } from '../protocols/native/wire.ts';
import { type Call, isAwaited, MAX_CALLS } from './calls.ts';

/** A larger request has a frame to itself. */
const FRAME_BYTES = 128 * 1024;

export type Answer = Extract<PeerMessage, { type: 'done' | 'failed' }>;

const PASSING: readonly string[] = [
  'not-leader',
  'no-leader',
  'overloaded',
  'stopping',
  'unknown',
] satisfies FailureCode[];

/** Whether it is a failure that says nothing against the request itself. */
export function isPassing(answer: Answer): boolean {
  return answer.type === 'failed' && PASSING.includes(answer.code);
}

/** Calls that wait to be sent. Those that were given up meanwhile are passed over. */
export class CallQueue {
  #calls: Call[] = [];

  get isEmpty(): boolean {
    if (this.#calls[0] && !isAwaited(this.#calls[0])) this.#prune();
    return this.#calls.length === 0;
  }

  push(call: Call): void {
    if (this.#calls.push(call) > 2 * MAX_CALLS) this.#prune();
  }

  /** Puts calls that are known to have had no effect back at the front. */
  putBack(calls: readonly Call[]): void {
    if (calls.length === 0) return;
    for (const call of calls) call.mayHaveRun = false;
    this.#calls = [...calls.filter(isAwaited), ...this.#calls];
  }

  takeFrame(): Call[] {
    let count = 0;
    let totalBytes = 0;
    for (const { bytes, isRenewal } of this.#calls) {
      if (isRenewal !== this.#calls[0]?.isRenewal) break;
      totalBytes += bytes.length;
      if (count === MAX_FRAME_REQUESTS || (count > 0 && totalBytes > FRAME_BYTES)) break;
      count++;
    }
    return this.#calls.splice(0, count).filter(isAwaited);
  }

  #prune(): void {
    this.#calls = this.#calls.filter(isAwaited);
  }
}

export function bytesOf(calls: readonly Call[]): Uint8Array[] {
  return calls.map(({ bytes }) => bytes);
}
