/** What reads and writes have in common on their way to a peer and back. */
import type { FailureCode } from '../../actors/service.ts';
import { MAX_FRAME_REQUESTS, type PeerMessage } from '../protocols/native/wire.ts';
import type { Call } from './calls.ts';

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

/** Removes a frame's worth of calls from the front of the queue. */
export function takeFrame(queue: Set<Call>): Call[] {
  const calls: Call[] = [];
  let bytes = 0;
  for (const call of queue) {
    bytes += call.bytes.length;
    if (calls.length === MAX_FRAME_REQUESTS || (calls.length > 0 && bytes > FRAME_BYTES)) break;
    calls.push(call);
    queue.delete(call);
  }
  return calls;
}

export function bytesOf(calls: readonly Call[]): Uint8Array[] {
  return calls.map(({ bytes }) => bytes);
}
