/** One call of a user's machine: its access to the store, and what the call returned or threw. */

import { stackOverflow } from '../host-limits.ts';
import type { Thrown } from './commands.ts';
import { isTooDeep } from './depth.ts';
import type { ValueCodec } from './plain.ts';
import { type CallScope, UserStore } from './store.ts';
import type { Handler, Machine, PlainError } from './types.ts';

export type { Thrown };

/** A session keeps what was thrown. */
const MAX_THROWN_LENGTH = 4096;
/** Shorter, since a session does not count the length of such a message. */
const MAX_BUILT_IN_LENGTH = 512;
const MAX_CURSOR_BYTES = 16 * 1024;
const MAX_FIELDS = 64;
const MAX_FIELD_BYTES = 16 * 1024;
/** A stack names the host's files. */
const NOT_FIELDS = ['name', 'message', 'stack', '__proto__'];
/** What Node.js and Quorate throw within a machine. Their next releases may use other words. */
export const BUILT_IN_ERRORS = [
  'TypeError',
  'RangeError',
  'SyntaxError',
  'ReferenceError',
  'StaleStoreError',
];

/** A call that changes the state, in a form that another thread can repeat. */
export interface Invocation {
  readonly handler: Handler;
  /** The encoded argument or, with `about`, the one `field` of it that may be large. */
  readonly body: Uint8Array;
  readonly about?: object;
  readonly field?: string;
}

export interface CallSettings extends Pick<CallScope, 'rows' | 'codec' | 'usage' | 'capabilities'> {
  /** A machine that catches an overflow in the store is taken to have thrown it. */
  readonly isStrict: boolean;
}

/** Gives the encoded result. */
export function callMachine(
  { rows, codec, usage, capabilities, isStrict }: CallSettings,
  call: (store: UserStore) => unknown,
): Uint8Array {
  const limit = isStrict ? isBeyondDepthLimit : undefined;
  const scope: CallScope = {
    rows,
    usage,
    capabilities,
    codec,
    isTooDeep: limit,
    isOver: false,
    overflows: 0,
  };
  try {
    const result = call(new UserStore(scope));
    if (result instanceof Promise) {
      // Left alone, its rejection would end the thread on every peer.
      result.catch(() => {});
      throw new TypeError('the machine returned a promise: it must be synchronous');
    }
    if (isStrict && scope.overflows > 0) throw stackOverflow();
    return codec.encode(result, 'the result');
  } catch (thrown) {
    throw isStrict && scope.overflows > 0 ? stackOverflow() : thrown;
  } finally {
    scope.isOver = true;
  }
}

export function argumentOf({ body, about, field }: Invocation, codec: ValueCodec): unknown {
  const value = codec.decode(body);
  return field ? { ...about, [field]: value } : value;
}

export function callHandler(
  machine: Machine,
  handler: Handler,
  argument: unknown,
  settings: CallSettings,
): Uint8Array {
  return callMachine(settings, (store) => {
    const handle = machine[handler];
    if (!handle) throw new TypeError(`the module exports no ${handler}`);
    const result = handle.call(machine, argument as never, store as never);
    if (handler === 'migrate' && !(result instanceof Promise))
      return checkedCursor(result, settings);
    // Nobody takes the others' results, so they need not be plain.
    return handler === 'apply' || result instanceof Promise ? result : undefined;
  });
}

function checkedCursor(cursor: unknown, { codec }: CallSettings): unknown {
  if (codec.encode(cursor, 'the cursor').length <= MAX_CURSOR_BYTES) return cursor;
  throw new RangeError(`the cursor that migrate returns may take ${MAX_CURSOR_BYTES} bytes`);
}

function isBeyondDepthLimit(): boolean {
  return isTooDeep(callMachine.name);
}

/** With a codec, it keeps the fields too. */
export function describeThrown(thrown: unknown, codec?: ValueCodec): Thrown {
  const clip = (text: unknown, length = MAX_THROWN_LENGTH): string =>
    String(text).slice(0, length).toWellFormed();
  try {
    const { name = 'Error', message = thrown } = Object(thrown);
    const kind = clip(name);
    const length = BUILT_IN_ERRORS.includes(kind) ? MAX_BUILT_IN_LENGTH : MAX_THROWN_LENGTH;
    const fields = codec && fieldsOf(thrown, codec);
    return { name: kind, message: clip(message, length), ...(fields && { fields }) };
  } catch {
    return { name: 'Error', message: 'the machine threw something that cannot be shown' };
  }
}

export function plainError({ name, message, fields }: Thrown): PlainError {
  return { ...fields, name: plainText(name), message: plainText(message) };
}

/** For the record of a failure, which must not itself be refused. */
export function plainText(text: string): string {
  return text.replace(/^\ufeff/, '\ufffd');
}

/** Those that are not plain, or do not fit, are left out. */
function fieldsOf(thrown: unknown, codec: ValueCodec): Thrown['fields'] {
  if (typeof thrown !== 'object' || thrown === null) return undefined;
  let fields: Thrown['fields'];
  let room = MAX_FIELD_BYTES;
  for (const key of Object.keys(thrown).slice(0, MAX_FIELDS)) {
    if (NOT_FIELDS.includes(key)) continue;
    try {
      // Nested as deep as it will be in a reply or a failure's record.
      const bytes = codec.encode([[{ [key]: Reflect.get(thrown, key) }]], 'the field');
      if (bytes.length > room) continue;
      room -= bytes.length;
      fields = { ...fields, ...(codec.decode(bytes) as [[object]])[0][0] };
    } catch {
      // The rest of the error is still of use.
    }
  }
  return fields;
}
