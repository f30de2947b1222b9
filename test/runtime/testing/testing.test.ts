import { expect, test } from 'vitest';
import * as bank from '../../../docs/examples/bank.js';
import { simulateMachine } from '../../../runtime/testing/index.ts';

const command = (random) => ({
  type: random.pick(['deposit', 'transfer']),
  from: random.pick(['a', 'b']),
  to: random.pick(['a', 'b']),
  amount: random.pick([0, 5, 50]),
});
const options = { command, query: () => ({}), runs: 1, peers: 3 };
const failureOf = (machine, more = {}) =>
  simulateMachine(machine, { ...options, faults: false, ...more }).catch((error) => error);

test('a sound machine passes under faults, alike each time', async () => {
  const invariant = (store) => [...store.entries()].every(([, balance]) => balance >= 0);
  const summary = await simulateMachine(bank, { ...options, invariant });
  for (const count of ['commands', 'rejected', 'queries', 'faults']) {
    expect(summary[count], count).toBeGreaterThan(0);
  }
  expect(await simulateMachine(bank, { ...options, invariant })).toEqual(summary);
});

test('names the command whose changes or result vary', async () => {
  let calls = 0;
  for (const apply of [(_, store) => store.put('k', Math.random()), () => calls++]) {
    const failure = await failureOf({ apply }, { query: undefined, seed: 4 });
    expect(failure).toMatchObject({ kind: 'determinism', seed: 4 });
    expect(failure.message).toMatch(/amount: \d+.*\n.*seed: 4/);
  }
});

test('reports a broken invariant', async () => {
  const failure = await failureOf(bank, { invariant: (store) => store.count() < 2 });
  expect(failure.message).toMatch(/^invariant failed: after .*, it returned false/);
});

test('reports answers that no order explains', async () => {
  let reads = 0;
  const failure = await failureOf({ ...bank, query: () => reads++ });
  expect(failure.kind).toBe('linearizability');
});

test('reports a command that could not be submitted', async () => {
  const failure = await failureOf(bank, { command: () => new Date(), query: undefined });
  expect(failure.message).toContain('the command is an instance of Date');
});
