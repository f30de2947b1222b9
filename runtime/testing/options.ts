/** Checks a caller's options, since a misspelt one would leave something untested without a word. */
import { inspect } from 'node:util';
import type { Limits } from '../explorer/search.ts';
import { hintFor, suggest } from '../settings/suggest.ts';

export type Check = (value: unknown, name: string) => void;

const accepting =
  (expected: string, isValid: (value: unknown) => boolean, Refusal = TypeError): Check =>
  (value, name) => {
    if (!isValid(value)) throw new Refusal(`${name} must be ${expected}, but is ${inspect(value)}`);
  };

export const ofType = (type: 'function' | 'boolean' | 'string' | 'object'): Check =>
  accepting(`of type ${type}`, (value) => typeof value === type && value !== null);

export function whole(least: number, most = Number.MAX_SAFE_INTEGER): Check {
  const range = most === Number.MAX_SAFE_INTEGER ? `from ${least} up` : `from ${least} to ${most}`;
  const isValid = (value: unknown): boolean =>
    Number.isSafeInteger(value) && Number(value) >= least && Number(value) <= most;
  return accepting(`a whole number ${range}`, isValid, RangeError);
}

export const traceFile: Check = accepting(
  'a path, or false',
  (value) => value === false || (typeof value === 'string' && value !== ''),
);

export const LIMIT_CHECKS: Record<keyof Limits, Check> = {
  maxStates: whole(1, 2 ** 28),
  maxDepth: whole(0),
  maxMemoryBytes: whole(1),
  signal: ofType('object'),
  onProgress: ofType('function'),
};

export function checkOptions<Options extends object>(
  given: Options,
  checks: Readonly<Record<keyof Options, Check>>,
): void {
  ofType('object')(given, 'the options');
  const known = Object.keys(checks);
  for (const [name, value] of Object.entries(given)) {
    if (!known.includes(name)) {
      const hint = hintFor(suggest(name, known), known);
      throw new TypeError(`there is no option ${JSON.stringify(name)}. ${hint}`);
    }
    if (value !== undefined) checks[name as keyof Options](value, name);
  }
}
