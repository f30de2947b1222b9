import { randomBytes, randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import * as bank from '../../../docs/examples/bank.js';
import { simulateMachine } from '../../../runtime/testing/index.ts';
import { readTrace } from '../../../runtime/trace/file.ts';

const command = (random) => ({
  type: random.pick(['deposit', 'transfer']),
  from: random.pick(['a', 'b']),
  to: random.pick(['a', 'b']),
  amount: random.pick([0, 5, 50]),
});
const calm = { command, runs: 1, commands: 20, peers: 1, faults: false, trace: false };
const outcomeOf = (machine, more = {}) =>
  simulateMachine(machine, { ...calm, ...more }).catch((error) => error);

test('a sound machine passes under faults, alike each time, for as long as it is asked', async () => {
  const invariant = (store) => [...store.entries()].every(([, balance]) => balance >= 0);
  const options = { command, query: () => ({}), invariant, runs: 1, commands: 37, peers: 3 };
  const summary = await simulateMachine(bank, options);
  expect(summary.commands).toBe(37);
  for (const count of ['rejected', 'queries', 'faults']) {
    expect(summary[count], count).toBeGreaterThan(0);
  }
  expect(await simulateMachine(bank, options)).toEqual(summary);
});

test.each([
  ['Date.now()', () => Date.now()],
  ['new Date()', () => new Date()],
  ['Math.random()', () => Math.random()],
  ['performance.now()', () => performance.now()],
  ['process.hrtime.bigint()', () => process.hrtime.bigint()],
  ['crypto.randomUUID()', () => randomUUID()],
  ['crypto.randomBytes()', () => randomBytes(1)],
  ['crypto.getRandomValues()', () => crypto.getRandomValues(new Uint8Array(1))],
])('%s fails, though nothing is stored', async (source, read) => {
  const failure = await outcomeOf({ apply: () => void read() });
  expect(failure.kind).toBe('determinism');
  expect(failure.message).toContain(`called ${source}`);
  expect(failure.history).toHaveLength(1);
});

test('a logger, a given date and the code around the machine may use the clock', async () => {
  const globals = () => [Date, Date.now, Math.random, TypeError, randomUUID, performance.now];
  const before = globals();
  const lines = [];
  const logger = { info: (text) => lines.push(`${new Date().toISOString()} ${text}`) };
  const apply = (_, store) => {
    logger.info('applying');
    return new Date(store.now()).getUTCFullYear();
  };
  const invariant = () => Date.now() + Math.random() > 0;
  expect(await outcomeOf({ apply }, { invariant })).toMatchObject({ commands: 20 });
  expect(lines.length).toBeGreaterThan(0);
  const timed = { apply: () => void performance.now() };
  expect(await outcomeOf(timed, { allowAmbient: true })).toMatchObject({ commands: 20 });
  expect(globals()).toEqual(before);
});

test('state in a variable of the module fails, even if a call leaves it as it was', async () => {
  let [calls, last] = [0, 0];
  const seen = new Set();
  const machines = [
    () => calls++,
    ({ type, amount }) => {
      if (type === 'deposit') last = amount;
      return last;
    },
    ({ to }, store) => {
      if (!seen.has(to)) store.put(to, 1);
      seen.add(to);
    },
  ];
  for (const apply of machines) {
    expect(await outcomeOf({ apply }, { seed: 4 })).toMatchObject({ kind: 'determinism', seed: 4 });
  }
});

test.each([
  ['Cannot read properties', (given) => given.no.such],
  ['not defined', new Function('return missing')],
  ['Invalid array length', () => new Array(-1)],
  ['is NaN', (_, store) => store.put('k', Number.NaN)],
  ['instance of Map', () => new Map()],
])('a mistake in only some commands fails: %s', async (words, mistake) => {
  const apply = (given, store) => (given.amount === 50 ? mistake(given, store) : 0);
  const failure = await outcomeOf({ apply });
  expect(failure).toMatchObject({ kind: 'error', history: [expect.stringContaining(words)] });
});

test('rejections that are meant pass, unless there is nothing else', async () => {
  const refusing = (least) => ({
    apply({ amount }) {
      if (amount < least) throw new TypeError('too little');
    },
  });
  expect((await outcomeOf(refusing(5))).rejected).toBeGreaterThan(0);
  expect(await outcomeOf(refusing(100))).toMatchObject({
    kind: 'rejected',
    history: { length: 3 },
  });
  const parsing = { apply: ({ amount }) => JSON.parse(amount ? '1' : '{') };
  const isRejection = (thrown) => thrown instanceof SyntaxError;
  expect((await outcomeOf(parsing, { isRejection })).rejected).toBeGreaterThan(0);
});

test('a broken invariant comes with a short history, the state and a trace', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'quorate-trace-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const invariant = (store) => (store.get('a') ?? 0) < 100;
  const options = { invariant, commands: 200, trace: join(folder, 'run.json') };
  const failure = await outcomeOf(bank, options);
  expect(failure.message).toMatch(/^invariant failed: after .*, it returned false/);
  expect(failure.history.length).toBeLessThan(5);
  expect(failure.message).toContain(`'a': ${failure.state.a}`);
  const { violation, steps } = await readTrace(failure.traceFile);
  expect(violation.invariant).toBe('invariant');
  expect(steps.some(({ event }) => event.text?.startsWith('apply { type'))).toBe(true);
});

test('reports answers that one copy of the machine would not give', async () => {
  let reads = 0;
  const failure = await outcomeOf({ ...bank, query: () => reads++ }, { query: () => ({}) });
  expect(failure.kind).toBe('linearizability');
});

test.each([
  [{ invarient: () => false }, 'Did you mean invariant?'],
  [{ faults: 'no' }, 'faults must be of type boolean'],
  [{ commands: 0 }, 'commands must be a whole number'],
  [{ effects: { charge() {} } }, 'no effect charge'],
  [{ command: () => new Date() }, 'the command is an instance of Date'],
])('%o is refused', async (options, reason) => {
  expect((await outcomeOf(bank, options)).message).toContain(reason);
});

/** An order that is not paid within a day expires. */
const shop = (cancelsCharge) => ({
  apply({ id }, store) {
    if (store.has(id)) return;
    store.put(id, ['placed']);
    store.setTimer(id, 86_400_000);
    store.startEffect(id, 'charge', id);
  },
  onTimer({ id }, store) {
    store.put(id, [...store.get(id), 'expired']);
    if (cancelsCharge) store.cancelEffect(id);
  },
  onEffect({ id, status }, store) {
    if (status !== 'done') return;
    store.put(id, [...store.get(id), 'paid']);
    store.cancelTimer(id);
  },
  effects: { charge: () => expect.fail('the real effect ran') },
});
const shopping = {
  command: (random) => ({ id: `order ${random.integer(1, 100)}` }),
  invariant: (store) => [...store.entries()].every(([, steps]) => steps.length <= 2),
  effects: {
    async charge(_, { random }) {
      if (random.chance(0.3)) throw new Error('declined');
    },
  },
};

test('distant timers fire, and stand-ins answer for effects', async () => {
  const summary = await outcomeOf(shop(true), { ...shopping, peers: 3, faults: true });
  expect(summary.timers).toBeGreaterThan(0);
  expect(summary.effects).toBeGreaterThan(0);
  const failure = await outcomeOf(shop(true), { ...shopping, effects: undefined });
  expect(failure.message).toContain('Give a stand-in: effects: { charge');
});

test('a race between a timer and an effect is found, and shrunk', async () => {
  const effects = { charge: { run: shopping.effects.charge } };
  const { history } = await outcomeOf(shop(false), { ...shopping, effects, runs: 8, commands: 50 });
  expect(history.map((line) => line.split(' ')[0])).toEqual(['apply', 'onTimer', 'onEffect']);
});

test('a timer that throws on purpose reaches onFailure', async () => {
  const machine = {
    apply: (_, store) => store.setTimer('t', 10),
    onTimer: () => expect.fail('refused'),
    onFailure: ({ error }, store) => store.put('failed', error.message),
  };
  const { state } = await outcomeOf(machine, { invariant: (store) => !store.has('failed') });
  expect(state).toEqual({ failed: 'refused' });
});

test('a timer that sets itself for ever does not keep a run from ending', async () => {
  const again = (_, store) => store.setTimer('tick', 1);
  const summary = await outcomeOf({ apply: again, onTimer: again }, { peers: 3 });
  expect(summary.timers).toBeGreaterThan(0);
});
