import { expect, test } from 'vitest';
import { InstanceRef } from '../../../machines/state/durable/values.ts';
import { parseJson, toJson } from '../../../runtime/cli/json.ts';

test('what is printed can be given back', () => {
  const value = {
    plain: [null, true, -1.5, 1e21, 2 ** 60, '12345678901234567890', { $set: 1, other: 2 }],
    numbers: [2n ** 62n, Number.NaN, -Infinity],
    bytes: Buffer.from([0, 255]),
    held: new Map([[new Date(5), new Set([1n])]]),
    error: Object.assign(new RangeError('no'), { balance: 3n }),
    actor: new InstanceRef({ name: 'order', key: 'a' }),
    lookalike: { $bigint: 'text' },
  };
  const back = parseJson(JSON.stringify(toJson(value)), 'it');
  expect(back).toEqual(value);
  expect(back.error.balance).toBe(3n);
  expect(toJson([undefined, { a: undefined }])).toStrictEqual([null, {}]);
});

test.each([
  ['total', `'"total"'`],
  ['{add:2}', 'is not JSON'],
  ['[9007199254740993]', '{"$bigint":"9007199254740993"}'],
  ['{"$bigint":7}', 'not digits in quotes'],
  ['{"$bytes":"a b"}', 'not base64'],
  ['{"$date":"2030-13-45"}', 'not a date'],
  ['{"$map":[1]}', 'not an array of [key, value]'],
  [`${'['.repeat(200)}${']'.repeat(200)}`, 'nests too deep'],
])('%.30s is refused with a reason', (text, reason) => {
  expect(() => parseJson(text, 'it')).toThrow(reason);
});
