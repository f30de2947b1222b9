/** Messages as JSON, in the dialect of etcd's JSON API. */
import { isRecord } from '../../../../transport/checks.ts';
import { malformed } from '../errors.ts';
import {
  choiceOf,
  type Field,
  type Fields,
  integerOf,
  isZero,
  type Layout,
  Tally,
} from '../schema.ts';

const LONG_NUMBER = /[:,[]\s*-?\d{16}/;
/** A string that breaks off still matches, or the search would start again at each quote within it. */
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"?|[-\d][-+.\deE]*/g;
const BASE64 = /^([\w+/-]*)={0,2}$/;
const INTEGER = /^-?\d{1,20}$/;

/** As in etcd, a field may have either of its names, and an unknown one is ignored. */
export function decodeJson(layout: Layout, bytes: Buffer): Fields {
  let text = bytes.toString();
  // JSON.parse would round a lease id.
  if (LONG_NUMBER.test(text)) {
    text = text.replace(STRING_OR_NUMBER, (token) =>
      /^-?\d{16,}$/.test(token) ? `"${token}"` : token,
    );
  }
  let parsed: Fields;
  try {
    parsed = JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which may hold a password.
    throw malformed('the request is not valid JSON');
  }
  return readMessage(layout, parsed, new Tally(), 1);
}

function readMessage(layout: Layout, given: Fields, tally: Tally, depth: number): Fields {
  tally.checkDepth(depth);
  const message: Fields = {};
  for (const field of layout) {
    const value = given[field.jsonName] ?? given[field.name];
    if (value === undefined || value === null) continue;
    if (!field.isList) {
      message[field.name] = readValue(field, value, tally, depth);
      continue;
    }
    if (!Array.isArray(value)) refuse(field, 'an array');
    message[field.name] = value.map((item) => {
      tally.countItem();
      return readValue(field, item, tally, depth);
    });
  }
  return message;
}

function readValue(field: Field, value: unknown, tally: Tally, depth: number): unknown {
  switch (field.kind) {
    case 'key':
      return readBytes(field, value).toString('latin1');
    case 'bytes':
      return readBytes(field, value);
    case 'string':
      return typeof value === 'string' ? value.toWellFormed() : refuse(field, 'a string');
    case 'bool':
      return typeof value === 'boolean' ? value : refuse(field, 'true or false');
    case 'enum':
      return choiceOf(
        field,
        typeof value === 'number' ? value : field.choices.indexOf(value as string),
      );
    case 'message':
      if (!isRecord(value)) refuse(field, 'an object');
      return readMessage(field.layout, value, tally, depth + 1);
    default:
      return readInteger(field, value);
  }
}

function readBytes(field: Field, value: unknown): Buffer {
  const digits = typeof value === 'string' ? BASE64.exec(value)?.[1] : undefined;
  // A digit that is left over makes no byte, and Node.js would drop it.
  if (digits === undefined || digits.length % 4 === 1) refuse(field, 'a string in base64');
  return Buffer.from(digits, 'base64');
}

function readInteger(field: Field, value: unknown): number | bigint {
  if (Number.isSafeInteger(value) || (typeof value === 'string' && INTEGER.test(value))) {
    const integer = BigInt(value as string | number);
    const fitted = field.kind === 'uid' ? BigInt.asUintN(64, integer) : BigInt.asIntN(64, integer);
    if (fitted === integer) return integerOf(field, integer);
  }
  return refuse(field, 'an integer of 64 bits');
}

function refuse({ jsonName }: Field, what: string): never {
  throw malformed(`${jsonName} must be ${what}`);
}

/** What to stringify. Zeros are left out: to Python, a dead lease's TTL of "0" would be true. */
export function jsonOf(layout: Layout, message: object): Fields {
  const json: Fields = {};
  for (const field of layout) {
    const value = (message as Fields)[field.name];
    if (isZero(field, value)) continue;
    json[field.jsonName] = field.isList
      ? (value as unknown[]).map((item) => jsonOfValue(field, item))
      : jsonOfValue(field, value);
  }
  return json;
}

export function jsonOfValue({ kind, layout }: Field, value: unknown): unknown {
  switch (kind) {
    case 'key':
      return Buffer.from(value as string, 'latin1').toString('base64');
    case 'bytes': {
      const { buffer, byteOffset, length } = value as Uint8Array;
      return Buffer.from(buffer, byteOffset, length).toString('base64');
    }
    case 'message':
      return jsonOf(layout, value as object);
    case 'int':
    case 'id':
    case 'uid':
      return String(value);
    default:
      return value;
  }
}
