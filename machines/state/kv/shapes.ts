/** The fields that each request may have. Any other is refused, so a misspelt one cannot pass. */
import type { Compare, KvRequest } from './commands.ts';
import { KvError } from './errors.ts';
import { HIGHEST_LIMITS, LOWEST_REQUEST_BYTES, MAX_SETTING } from './limits.ts';

interface Kind {
  /** Completes "X must be". */
  readonly description: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
}

export interface Shape {
  readonly name: string;
  readonly kinds: ReadonlyMap<string, Kind>;
  readonly required: readonly string[];
}

const WIDE_CHARACTER = /[\u0100-\uffff]/;

const ANYTHING: Kind = { description: 'present', accepts: () => true };
const FLAG: Kind = { description: 'true or false', accepts: (value) => typeof value === 'boolean' };
const LIST: Kind = { description: 'an array', accepts: Array.isArray };
const INTEGER: Kind = { description: 'a safe integer', accepts: Number.isSafeInteger };
const BYTES: Kind = {
  description: 'a Uint8Array',
  accepts: (value) => value instanceof Uint8Array,
};
const KEY: Kind = {
  description: 'a binary string, with one character from U+0000 to U+00FF for each byte',
  accepts: (value) => typeof value === 'string' && !WIDE_CHARACTER.test(value),
};
const LEASE_ID: Kind = {
  description: 'a safe integer, or a bigint of 64 bits with a sign',
  accepts: (value) =>
    typeof value === 'bigint' ? BigInt.asIntN(64, value) === value : Number.isSafeInteger(value),
};
const NATURAL = between(0, Number.MAX_SAFE_INTEGER);
const SETTINGS = {
  quotaBytes: between(1, MAX_SETTING),
  historyBytes: between(1, MAX_SETTING),
  historyRevisions: between(0, MAX_SETTING),
  historyMs: between(0, MAX_SETTING),
  maxRequestBytes: between(LOWEST_REQUEST_BYTES, HIGHEST_LIMITS.maxRequestBytes),
  maxTxnOps: between(1, HIGHEST_LIMITS.maxTxnOps),
};

function between(min: number, max: number): Kind {
  return {
    description: `an integer from ${min} to ${max}`,
    accepts: (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  };
}

function oneOf(...choices: unknown[]): Kind {
  return {
    description: `one of ${choices.join(', ')}`,
    accepts: (value) => choices.includes(value),
  };
}

function required(kind: Kind): Kind {
  return { ...kind, required: true };
}

const KEY_RANGE = { key: required(KEY), end: KEY };

/** The compiler holds this table to the types, field by field. */
const FIELDS: {
  [Request in KvRequest as Request['op']]: Record<Exclude<keyof Request, 'op'>, Kind>;
} = {
  put: {
    key: required(KEY),
    value: BYTES,
    lease: LEASE_ID,
    prevKv: FLAG,
    ignoreValue: FLAG,
    ignoreLease: FLAG,
  },
  delete: { ...KEY_RANGE, prevKv: FLAG },
  range: {
    ...KEY_RANGE,
    revision: NATURAL,
    limit: NATURAL,
    maxBytes: NATURAL,
    whole: FLAG,
    sortBy: oneOf('key', 'version', 'createRevision', 'modRevision', 'value'),
    descending: FLAG,
    keysOnly: FLAG,
    countOnly: FLAG,
    skipCount: FLAG,
    minModRevision: NATURAL,
    maxModRevision: NATURAL,
    minCreateRevision: NATURAL,
    maxCreateRevision: NATURAL,
  },
  txn: { compare: LIST, success: LIST, failure: LIST },
  outline: { compare: LIST, success: LIST, failure: LIST },
  compact: { revision: required(NATURAL) },
  autoCompact: { revision: required(NATURAL) },
  configure: SETTINGS,
  declare: { ...SETTINGS, seat: required(between(0, 255)), voters: required(LIST) },
  skip: { timeMs: required(INTEGER), always: FLAG },
  grant: { id: LEASE_ID, ttlSeconds: required(INTEGER) },
  renew: { id: required(LEASE_ID) },
  revoke: { id: required(LEASE_ID) },
  expire: { id: required(LEASE_ID), renewal: required(NATURAL) },
  events: { ...KEY_RANGE, from: required(NATURAL), maxBytes: NATURAL, maxChanges: NATURAL },
  hash: { revision: NATURAL, from: KEY, hash: between(0, 2 ** 32 - 1), maxBytes: NATURAL },
  lease: { id: required(LEASE_ID), keys: FLAG, from: KEY },
  leases: { afterRenewal: NATURAL, limit: NATURAL },
  status: {},
};

const OPERANDS: Record<Compare['target'], Kind> = {
  version: INTEGER,
  createRevision: INTEGER,
  modRevision: INTEGER,
  lease: LEASE_ID,
  value: BYTES,
};

/** Shapes that are told apart by the value of one field. */
export interface Family {
  readonly name: string;
  readonly tag: string;
  readonly shapes: ReadonlyMap<unknown, Shape>;
}

function shape(name: string, fields: Record<string, Kind>): Shape {
  const names = Object.keys(fields);
  return {
    name,
    kinds: new Map(Object.entries(fields)),
    required: names.filter((field) => fields[field]?.required),
  };
}

export function requests(name: string, ops: readonly KvRequest['op'][]): Family {
  const shapes = new Map(ops.map((op) => [op, shape(op, { op: ANYTHING, ...FIELDS[op] })]));
  return { name, tag: 'op', shapes };
}

export const COMPARISONS: Family = {
  name: 'a comparison',
  tag: 'target',
  shapes: new Map(
    Object.entries(OPERANDS).map(([target, operand]) => [
      target,
      shape(`a comparison of ${target}`, {
        ...KEY_RANGE,
        target: ANYTHING,
        is: required(oneOf('=', '!=', '<', '>')),
        operand: required(operand),
      }),
    ]),
  ),
};

/** Returns the size of the strings and bytes that `input` holds directly. */
export function checkShape(input: unknown, { name, tag, shapes }: Family): number {
  const fields = (input ?? {}) as Record<string, unknown>;
  const shape = shapes.get(fields[tag]);
  if (shape === undefined) {
    refuse(`${name} must be an object whose ${tag} is one of ${[...shapes.keys()].join(', ')}`);
  }
  let bytes = 0;
  for (const field in fields) {
    const value = fields[field];
    if (field === tag || value === undefined) continue;
    const kind = shape.kinds.get(field);
    if (kind === undefined) {
      const known = [...shape.kinds.keys()].join(', ');
      refuse(`${shape.name} has no field ${printable(field)}: its fields are ${known}`);
    }
    if (!kind.accepts(value)) refuse(`in ${shape.name}, ${field} must be ${kind.description}`);
    if (typeof value === 'string' || value instanceof Uint8Array) bytes += value.length;
  }
  for (const field of shape.required) {
    if (fields[field] === undefined) refuse(`${shape.name} needs the field ${field}`);
  }
  return bytes;
}

function printable(field: string): string {
  return `"${field.slice(0, 40).replace(/[^ -~]/g, '?')}"`;
}

function refuse(message: string): never {
  throw new KvError('bad-request', message);
}
