/** One call of a user's machine: the loan of the store, and what the call returned or threw. */

import { stackOverflow } from '../host-limits.ts';
import { isTooDeep } from './depth.ts';
import { type Loan, UserStore } from './store.ts';

/** A session keeps what was thrown. */
const MAX_THROWN_LENGTH = 4096;
/** Shorter, since a session does not count the length of such a message. */
const MAX_BUILT_IN_LENGTH = 512;
/** What Node.js and Quorate throw within a machine. Their next releases may use other words. */
export const BUILT_IN_ERRORS = [
  'TypeError',
  'RangeError',
  'SyntaxError',
  'ReferenceError',
  'StaleStoreError',
];

export interface Thrown {
  readonly name: string;
  readonly message: string;
}

export interface Terms extends Pick<Loan, 'rows' | 'codec' | 'usage'> {
  /** A machine that catches an overflow in the store is taken to have thrown it. */
  readonly isStrict: boolean;
}

/** Gives the encoded result. */
export function callMachine(
  { rows, codec, usage, isStrict }: Terms,
  call: (store: UserStore) => unknown,
): Uint8Array {
  const limit = isStrict ? isBeyondDepthLimit : undefined;
  const loan: Loan = { rows, usage, codec, isTooDeep: limit, isOver: false, overflows: 0 };
  try {
    const result = call(new UserStore(loan));
    if (result instanceof Promise) {
      // Left alone, its rejection would end the thread on every peer.
      result.catch(() => {});
      throw new TypeError('the machine returned a promise: it must be synchronous');
    }
    if (isStrict && loan.overflows > 0) throw stackOverflow();
    return codec.encode(result, 'the result');
  } catch (thrown) {
    throw isStrict && loan.overflows > 0 ? stackOverflow() : thrown;
  } finally {
    loan.isOver = true;
  }
}

function isBeyondDepthLimit(): boolean {
  return isTooDeep(callMachine.name);
}

export function describeThrown(thrown: unknown): Thrown {
  const clip = (text: unknown, length = MAX_THROWN_LENGTH): string =>
    String(text).slice(0, length).toWellFormed();
  try {
    const { name = 'Error', message = thrown } = Object(thrown);
    const kind = clip(name);
    const length = BUILT_IN_ERRORS.includes(kind) ? MAX_BUILT_IN_LENGTH : MAX_THROWN_LENGTH;
    return { name: kind, message: clip(message, length) };
  } catch {
    return { name: 'Error', message: 'the machine threw something that cannot be shown' };
  }
}
