/** Turns a client's frame into a request of a known shape, or throws a MalformedError. */
import { isBoolean as flag, isNatural as natural } from '../../../transport/checks.ts';
import { decodeUntrusted } from '../../../transport/codec.ts';
import { MalformedError } from '../../../transport/malformed-error.ts';
import { type Head, MAX_FRAME_REQUESTS } from './wire.ts';

type Check = (value: unknown) => boolean;

const text: Check = (value) => typeof value === 'string';
const optionalText: Check = (value) => value === undefined || text(value);

/** The compiler holds this table to the types, field by field. */
const FIELDS: { [Each in Head as Each['type']]: Record<Exclude<keyof Each, 'type'>, Check> } = {
  hello: { version: natural, user: optionalText, password: optionalText, token: optionalText },
  open: { id: natural, nonce: natural },
  write: { id: natural, session: text, sequence: natural, floor: natural },
  close: { session: text },
  read: { id: natural },
  watch: { id: natural, key: text, end: optionalText, from: natural, previous: flag },
  follow: { id: natural, topic: text, isPrefix: flag, from: natural },
  pull: { id: natural },
  cancel: { id: natural },
};

const CHECKS = new Map<unknown, [string, Check][]>(
  Object.entries(FIELDS).map(([type, fields]) => [type, Object.entries(fields)]),
);

export function parseFrame(frame: Uint8Array): { head: Head; items: unknown[] } {
  // One copy for all its values, so that a waiting request does not keep the frames around it.
  const items = decodeUntrusted(Buffer.from(frame), 'views');
  if (!Array.isArray(items)) throw new MalformedError('a frame must be an array');
  const head = items.shift();
  const checks = CHECKS.get(head?.type);
  if (!checks) {
    throw new MalformedError(`a frame's type must be one of ${[...CHECKS.keys()].join(', ')}`);
  }
  for (const [field, check] of checks) {
    if (!check(head[field])) throw new MalformedError(`${head.type} has no valid ${field}`);
  }
  if (items.length > MAX_FRAME_REQUESTS) {
    throw new MalformedError(`a frame may carry ${MAX_FRAME_REQUESTS} requests`);
  }
  return { head, items };
}
