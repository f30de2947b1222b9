import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { userValues } from '../../../actors/user-machine/values.ts';

const encode = (value) => userValues.encode(value, 'the command');
const roundTrip = (value) => userValues.decode(encode(value));
const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);

test('what is accepted comes back equal, and encodes to the same bytes again', () => {
  const key = fc.constantFrom('a', '1', 'é', '', 'constructor', 'toJSON', 'hasOwnProperty', 'then');
  const leaves = [
    fc.string({ unit: 'grapheme', maxLength: 90 }),
    fc.double({ noNaN: true }).map((number) => number + 0),
    fc.maxSafeInteger(),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.uint8Array(),
    fc.constantFrom(null, undefined, true, false),
  ];
  fc.assert(
    fc.property(fc.anything({ key, values: leaves, maxDepth: 3 }), (value) => {
      expect(roundTrip(value)).toEqual(value);
      expect(encode(roundTrip(value))).toEqual(encode(value));
    }),
    { seed: 1, numRuns: 300 },
  );
});

const cycle: { self?: unknown } = {};
cycle.self = cycle;
const shared = (depth) => (depth === 0 ? 'a'.repeat(100) : new Array(8).fill(shared(depth - 1)));

test.each([
  [{ a: [() => {}] }, 'the command at a.0 is a function'],
  [Symbol(), 'is a symbol'],
  [cycle, 'has a cycle'],
  [nested(33), 'nests over 32 deep'],
  [{ when: new Date(0) }, 'at when is an instance of Date'],
  [new Map(), 'instance of Map'],
  [new (class Account {})(), 'instance of Account'],
  [new Float32Array(1), 'instance of Float32Array'],
  ['\ud800', 'lone surrogate'],
  [{ '\udc00': 1 }, 'lone surrogate'],
  ['\ufeffa', 'byte order mark'],
  [JSON.parse('{"__proto__":1}'), '__proto__'],
  [Number.NaN, 'is NaN'],
  [2n ** 63n, 'over 64 bits'],
  ['é'.repeat(600_000), 'takes over 1048576 bytes'],
  [shared(20), 'takes over 1048576 bytes'],
])('refuses value %#, and says why', (value, reason) => {
  expect(() => encode(value)).toThrow(reason);
});

test('takes the deepest nesting, and data from another realm', () => {
  expect(roundTrip(nested(32))).toEqual(nested(32));
  const foreign = runInNewContext('({ list: [new Uint8Array([1])] })');
  expect(roundTrip(foreign)).toEqual({ list: [Uint8Array.of(1)] });
});

test('bytes come back as a plain Uint8Array, whatever held them', () => {
  const decoded = userValues.decode(Buffer.from(encode(Buffer.from('ab'))));
  expect(decoded).toStrictEqual(Uint8Array.of(97, 98));
});
