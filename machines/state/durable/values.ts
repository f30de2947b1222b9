/**
 * Ordinary charts keep errors, dates, maps, sets and actors in their context and events. These are
 * packed as tagged plain data. What cannot be is left as it is, for the store to refuse with its place.
 */
import { isBytes, plainCopy } from '../user/plain.ts';
import { messageOf, wordingOf } from '../user/wording.ts';

const TAG = '$quorate';
const MAX_DEPTH = 32;
const BUILT_IN = [TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError];

/** Errors that were stored with a peer's own wording, and must be so again. */
const worded = new WeakSet<Error>();

/** An instance, or with `run` and `node` one of the actors within it. */
export interface Address {
  readonly name: string;
  readonly key: string;
  readonly run?: number;
  readonly node?: number;
}

export type ErrorClass = abstract new (...args: never) => Error;

/** Stands for an actor outside the instance at hand. */
export class InstanceRef {
  readonly id: string;
  readonly address: Address;
  /** If the instance is absent, it is started with this. */
  readonly start: { readonly input?: unknown } | undefined;
  readonly #post: ((event: unknown) => void) | undefined;

  constructor(address: Address, start?: { input?: unknown }, post?: (event: unknown) => void) {
    this.id = address.key;
    this.address = address;
    this.start = start;
    this.#post = post;
  }

  send(event: unknown): void {
    if (!this.#post) throw new TypeError('give this reference to sendTo, or use db.actor');
    this.#post(event);
  }
}

export interface Packing {
  addressOf?(value: object): Address | undefined;
  actorAt?(address: Address): unknown;
  readonly errors?: readonly ErrorClass[];
  /** Errors that each peer has made for itself, unlike those that came through the log. */
  readonly thrown?: ReadonlySet<unknown>;
}

type Fields = Record<string, unknown>;

export function pack(value: unknown, packing: Packing = {}, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) {
    return Number.isNaN(value) ? { [TAG]: 'NaN' } : value;
  }
  if (depth > MAX_DEPTH)
    throw new TypeError(`a value has a cycle, or nests over ${MAX_DEPTH} deep`);
  if (Array.isArray(value)) return value.map((each) => pack(each, packing, depth + 1));
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype && Object.getPrototypeOf(prototype) !== null) {
    return packInstance(value, packing, depth + 1);
  }
  if (Object.hasOwn(value, '__proto__')) return value;
  const fields: Fields = {};
  for (const key of Object.keys(value))
    fields[key] = pack((value as Fields)[key], packing, depth + 1);
  return TAG in fields ? { [TAG]: 'Object', data: Object.entries(fields) } : fields;
}

/** For an error that each peer has made for itself. */
export function packThrown(error: Error): unknown {
  return pack(error, { thrown: new Set([error]) });
}

function packInstance(value: object, packing: Packing, depth: number): unknown {
  const tagged = (tag: string, data: unknown): Fields => ({
    [TAG]: tag,
    data: pack(data, packing, depth),
  });
  const address = value instanceof InstanceRef ? value.address : packing.addressOf?.(value);
  if (address) return { [TAG]: 'Actor', data: address };
  if (value instanceof globalThis.Date) return tagged('Date', value.getTime());
  if (value instanceof Map) return tagged('Map', [...value]);
  if (value instanceof Set) return tagged('Set', [...value]);
  if (!(value instanceof Error)) return value;
  const message = String(value.message).toWellFormed();
  const isWorded =
    worded.has(value) ||
    (packing.thrown?.has(value) && BUILT_IN.some(({ name }) => name === value.name));
  // Its stack names the host's files, and its other fields may hold anything, such as a socket.
  const fields: Fields = {
    name: String(value.name),
    message: isWorded ? wordingOf(message) : message,
  };
  for (const key of [...Object.keys(value), 'cause']) {
    if (key in fields || key === 'stack' || !(key in value)) continue;
    try {
      fields[key] = plainCopy(pack(Reflect.get(value, key), packing, depth + 4), key);
    } catch {
      // The rest of the error is still of use.
    }
  }
  const known = packing.errors?.findLast((each) => value.constructor === each);
  return { [TAG]: 'Error', data: fields, ...(known && { class: known.name }) };
}

/** It shares nothing with `packed`. */
export function unpack(packed: unknown, packing: Packing = {}): unknown {
  if (typeof packed !== 'object' || packed === null) return packed;
  if (Array.isArray(packed)) return packed.map((each) => unpack(each, packing));
  if (isBytes(packed)) return packed.slice();
  const fields: Fields = {};
  for (const key of Object.keys(packed)) fields[key] = unpack((packed as Fields)[key], packing);
  const data = fields.data as never;
  switch (fields[TAG]) {
    case 'NaN':
      return Number.NaN;
    case 'Object':
      return Object.fromEntries(data);
    case 'Actor':
      return packing.actorAt ? packing.actorAt(data) : new InstanceRef(data);
    case 'Date':
      return new globalThis.Date(data);
    case 'Map':
      return new Map(data);
    case 'Set':
      return new Set(data);
    case 'Error':
      return errorOf(
        data,
        packing.errors?.find(({ name }) => name === fields.class),
      );
    default:
      return fields;
  }
}

export function errorOf({ name, message, ...fields }: Fields, known?: ErrorClass): Error {
  const { prototype } = known ?? BUILT_IN.find((each) => each.name === name) ?? Error;
  const isWorded = typeof message === 'object' && message !== null && isBytes(message);
  const error = new Error(isWorded ? messageOf(message) : String(message));
  Object.setPrototypeOf(error, prototype);
  if (isWorded) worded.add(error);
  if (error.name !== name) Object.defineProperty(error, 'name', { value: name, writable: true });
  return Object.defineProperties(error, Object.getOwnPropertyDescriptors(fields));
}
