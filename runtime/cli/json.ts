/** A machine's values as JSON. What JSON lacks is an object with one key, such as `{ "$bigint": "7" }`. */
import { fstatSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorOf, InstanceRef } from '../../machines/state/durable/values.ts';
import { isRecord } from '../../transport/checks.ts';
import { CommandError } from './exit.ts';
import { readInput } from './input.ts';
import { tell } from './terminal.ts';

const MAX_DEPTH = 128;
/** A program that starts the command often leaves its input open, and never writes to it. */
const SOCKET_PATIENCE_MS = 100;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|[-+.\deE]+/g;

type Fields = Record<string, unknown>;
type Convert = (value: unknown) => unknown;

/** Each gives undefined if what the tag holds is not valid. */
const TAGS: Readonly<
  Record<string, readonly [wanted: string, read: (held: never, convert: Convert) => unknown]>
> = {
  $bigint: [
    'digits in quotes',
    (held: string) => (isText(held, /^-?\d{1,40}$/) ? BigInt(held) : undefined),
  ],
  $number: [
    '"NaN", "Infinity" or "-Infinity"',
    (held: string) => (isText(held, /^(NaN|-?Infinity)$/) ? Number(held) : undefined),
  ],
  $bytes: [
    'base64',
    (held: string) => (isText(held, /^[\w+/-]*={0,2}$/) ? Buffer.from(held, 'base64') : undefined),
  ],
  $date: [
    'a date such as "2030-01-31T12:00:00Z"',
    (held: string) =>
      isText(held, /^[+-]?\d{4,6}-\d\d-\d\d/) && Date.parse(held) > -Infinity
        ? new Date(held)
        : undefined,
  ],
  $set: [
    'an array',
    (held: unknown, convert) => (Array.isArray(held) ? new Set(held.map(convert)) : undefined),
  ],
  $map: [
    'an array of [key, value]',
    (held: unknown, convert) =>
      Array.isArray(held) && held.every((pair) => Array.isArray(pair) && pair.length === 2)
        ? new Map(held.map(convert) as [unknown, unknown][])
        : undefined,
  ],
  $error: [
    '{ "name", "message" }',
    (held: Fields, convert) =>
      typeof held?.message === 'string'
        ? errorOf({ name: 'Error', ...mapValues(held, convert) })
        : undefined,
  ],
  $actor: [
    '{ "name", "key" }',
    (held: { name: string; key: string }) =>
      typeof held?.name === 'string' && typeof held.key === 'string'
        ? new InstanceRef(held)
        : undefined,
  ],
  $object: [
    'an object',
    (held: Fields, convert) => (isRecord(held) ? mapValues(held, convert) : undefined),
  ],
};

/** As in JSON.stringify, undefined is left out of an object, and is null elsewhere. */
export function toJson(value: unknown): unknown {
  if (typeof value === 'bigint') return { $bigint: String(value) };
  if (typeof value === 'number' && !Number.isFinite(value)) return { $number: String(value) };
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (Array.isArray(value)) return value.map(toJson);
  if (value instanceof Uint8Array) return { $bytes: Buffer.from(value).toString('base64') };
  if (value instanceof Date) return { $date: value.toJSON() };
  if (value instanceof Set) return { $set: toJson([...value]) };
  if (value instanceof Map) return { $map: toJson([...value]) };
  if (value instanceof InstanceRef) return { $actor: value.address };
  const own =
    value instanceof Error ? { ...value, name: value.name, message: value.message } : value;
  const defined = Object.entries(own).filter(([, each]) => each !== undefined);
  const fields = mapValues(Object.fromEntries(defined), toJson);
  if (value instanceof Error) return { $error: fields };
  return tagOf(fields) ? { $object: fields } : fields;
}

/** `what` names the value in errors. */
export function parseJson(text: string, what: string): unknown {
  const refuse = (problem: string): never => {
    throw new CommandError('usage', `${what} ${problem}`);
  };
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    const example = /^\w[\w .-]{0,40}$/.test(text) ? `"${text}"` : '{"type":"pay"}';
    refuse(
      `is not JSON: ${(error as Error).message}\nIn a shell, quote it like this: '${example}'`,
    );
  }
  for (const [token] of text.matchAll(STRING_OR_NUMBER)) {
    if (!/^-?\d{16,20}$/.test(token) || String(Number(token)) === token) continue;
    refuse(`has ${token}, which a number cannot hold: write {"$bigint":"${token}"}`);
  }
  const convertAt =
    (depth: number): Convert =>
    (value) => {
      if (typeof value !== 'object' || value === null) return value;
      if (depth === MAX_DEPTH) refuse('nests too deep');
      const convert = convertAt(depth + 1);
      if (Array.isArray(value)) return value.map(convert);
      const tag = tagOf(value);
      const [wanted, read] = TAGS[tag ?? ''] ?? [];
      if (!tag || !read) return mapValues(value, convert);
      return (
        read(Reflect.get(value, tag) as never, convert) ??
        refuse(`has a ${tag} that is not ${wanted}`)
      );
    };
  return convertAt(0)(parsed);
}

/** From standard input if the argument is `-` or left out. An optional one may then be empty. */
export async function readJson(
  argument: string | undefined,
  what: string,
  isOptional = false,
): Promise<unknown> {
  if (argument !== undefined && argument !== '-') return parseJson(argument, what);
  if (isOptional && argument === undefined && !(await mayHaveInput())) return undefined;
  if (process.stdin.isTTY) tell(`Type ${what} as JSON, then Enter and Ctrl-D.`);
  const text = (await readInput()).toString().trim();
  if (text !== '') return parseJson(text, what);
  if (isOptional) return undefined;
  throw new CommandError('usage', `give ${what} as JSON, in an argument or on standard input`);
}

async function mayHaveInput(): Promise<boolean> {
  const { stdin } = process;
  if (stdin.isTTY) return false;
  if (!fstatSync(0).isSocket()) return true;
  stdin.read(0);
  await sleep(SOCKET_PATIENCE_MS);
  // A timer may fire before input that is waiting has been read.
  await new Promise(setImmediate);
  if (stdin.readableLength > 0) return true;
  stdin.destroy();
  return false;
}

function tagOf(value: object): string | undefined {
  const [key = '', other] = Object.keys(value);
  return other === undefined && Object.hasOwn(TAGS, key) ? key : undefined;
}

function mapValues(value: object, convert: Convert): Fields {
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, convert(each)]));
}

function isText(value: unknown, pattern: RegExp): boolean {
  return typeof value === 'string' && pattern.test(value);
}
