import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS, MAX_NESTING } from '../../../../machines/state/kv/limits.ts';
import { checkCommand, checkQuery } from '../../../../machines/state/kv/machine.ts';
import { ALL, bytes, openKv, outcome } from './harness.ts';

const put = (key) => ({ op: 'put', key });
const remove = (key, end) => ({ op: 'delete', key, end });
const txn = (...success) => ({ op: 'txn', success });
const reads = (count) => Array(count).fill({ op: 'range', key: 'k' });
const nested = (depth) => (depth === 1 ? txn() : txn(nested(depth - 1)));
const sized = (key, size) => ({ op: 'put', key, value: new Uint8Array(size - key.length) });

test.each([
  ['nothing', null, 'bad-request'],
  ['an inherited name as op', { op: 'constructor' }, 'bad-request'],
  ['a query', { op: 'status' }, 'bad-request'],
  ['no key', { op: 'put' }, 'bad-request'],
  ['a key that is not binary', put('\u0100'), 'bad-request'],
  ['a string as value', { ...put('k'), value: 'v' }, 'bad-request'],
  ['a lease beyond 64 bits', { ...put('k'), lease: 2n ** 63n }, 'bad-request'],
  ['a fraction as revision', { op: 'compact', revision: 1.5 }, 'bad-request'],
  ['a bound of zero', { op: 'configure', historyBytes: 0 }, 'bad-request'],
  ['a grant in a transaction', txn({ op: 'grant', ttlSeconds: 5 }), 'bad-request'],
  [
    'an operand of the wrong type',
    { op: 'txn', compare: [{ key: 'k', target: 'value', is: '=', operand: 1 }] },
    'bad-request',
  ],
  ['an empty key', put(''), 'empty-key'],
  ['an empty key in the other branch', { op: 'txn', failure: [remove('')] }, 'empty-key'],
  ['a value to ignore', { ...put('k'), value: bytes('v'), ignoreValue: true }, 'value-provided'],
  ['a lease to ignore', txn({ ...put('k'), lease: 1, ignoreLease: true }), 'lease-provided'],
  ['the largest put', sized('k', DEFAULT_LIMITS.maxRequestBytes), undefined],
  [
    'one byte more, in two puts',
    txn(sized('k', DEFAULT_LIMITS.maxRequestBytes), put('j')),
    'request-too-large',
  ],
  ['128 operations', txn(...reads(128)), undefined],
  ['129 operations', txn(...reads(129)), 'too-many-operations'],
  ['127 inside one', txn(txn(...reads(127))), undefined],
  ['128 inside one', txn(txn(...reads(128))), 'too-many-operations'],
  ['64 inside each of 64', txn(...Array(64).fill(txn(...reads(64)))), 'too-many-operations'],
  ['the deepest nesting', nested(MAX_NESTING), undefined],
  ['one level more', nested(MAX_NESTING + 1), 'too-many-operations'],
  ['two puts of a key', txn(put('k'), put('k')), 'duplicate-key'],
  ['a put inside a delete', { op: 'txn', failure: [put('k'), remove('a', 'z')] }, 'duplicate-key'],
  ['a put at the end of a delete', txn(put('k'), remove('a', 'k')), undefined],
  ['a put and a nested put', txn(put('k'), txn(put('k'))), 'duplicate-key'],
  ['a put and a nested delete', txn(put('k'), txn(remove('k'))), 'duplicate-key'],
  ['a put in both branches', txn({ ...txn(put('k')), failure: [put('k')] }), undefined],
  ['two deletes of a key', txn(remove('k'), remove('k')), undefined],
])('a command with %s', (_, command, code) => {
  expect(outcome(() => checkCommand(command))).toBe(code);
});

test('a query holds no write, even in a branch that would not run', () => {
  expect(() => checkQuery(put('k'))).toThrow(/a query must be/);
  expect(() => checkQuery({ op: 'txn', failure: [txn(put('k'))] })).toThrow(/sent as a query/);
});

test('a misspelt field is named, as plain text, beside the right ones', () => {
  expect(() => checkCommand({ ...put('k'), 'prevKV\n': true })).toThrow(
    'put has no field "prevKV?": its fields are op, key, value, lease, prevKv,',
  );
});

test('a request with any one field replaced either runs or is refused with a code', async () => {
  const compare = { key: 'k', target: 'lease', is: '=', operand: 0 };
  const samples = [
    { op: 'put', key: 'k', value: bytes('v'), lease: 0 },
    { op: 'range', ...ALL, revision: 1, limit: 1, sortBy: 'value' },
    { op: 'txn', compare: [compare], success: [put('k')], failure: [] },
    { op: 'grant', id: 0, ttlSeconds: 5 },
    { op: 'configure', historyBytes: 500, historyRevisions: 5 },
    { op: 'events', ...ALL, from: 1, maxChanges: 1 },
    { op: 'hash', revision: 1, from: 'a', hash: 1 },
    { op: 'leases', afterRenewal: 0, limit: 1 },
  ];
  const junk = fc.anything({ withBigInt: true, withTypedArray: true, maxDepth: 1 });
  const kv = await openKv();
  const property = fc.property(fc.constantFrom(...samples), fc.nat(), junk, (sample, i, value) => {
    const fields = Object.keys(sample);
    const request = { ...sample, [fields[i % fields.length]]: value };
    for (const run of [kv.apply, kv.query]) {
      const result = outcome(() => run(request));
      expect(typeof result === 'string' || result.revision >= 1).toBe(true);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
