import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import {
  assign,
  createMachine,
  fromCallback,
  fromPromise,
  sendParent,
  sendTo,
  setup,
  stopChild,
} from 'xstate';
import { durableActors, instance } from '../../../machines/state/durable/index.ts';
import { checkChart, checkCharts } from '../../../runtime/testing/chart/check-chart.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

const real = vi.fn();
const actors = { charge: fromPromise(real), feed: fromCallback(real) };
const chart = (states, rest = {}) =>
  setup({ actors, actions: { mail: real } }).createMachine({
    initial: Object.keys(states)[0],
    states,
    ...rest,
  });
const events = (...types) => types.map((type) => ({ type }));
const check = (machine, options = {}) => checkChart(machine, { trace: false, ...options });
const failure = (checking) =>
  checking.then(
    () => expect.unreachable(),
    (error) => error,
  );
const end = { type: 'final' };

/** With the deadline on the parent, it can pass while the card is being charged. */
const order = (isRacy) =>
  chart({
    open: {
      initial: 'waiting',
      after: isRacy ? { 900: 'expired' } : {},
      states: {
        waiting: { on: { pay: 'charging' }, after: isRacy ? {} : { 900: '#expired' } },
        charging: { invoke: { src: 'charge', onDone: '#paid', onError: 'waiting' } },
      },
    },
    paid: { id: 'paid', entry: 'mail', ...end },
    expired: { id: 'expired', ...end },
  });
const neverChargedInVain = (snapshot, effects) =>
  !(snapshot.matches('expired') && effects.succeeded('charge'));

test('finds a race between a timer and an effect, by a shortest way, and runs no effect', async () => {
  const trace = join(temporaryDirectory(), 'race.json');
  const options = { events: events('pay'), invariant: neverChargedInVain, trace };
  const error = await failure(checkChart(order(true), options));
  expect(error).toMatchObject({ name: 'CheckError', kind: 'broken', traceFile: trace });
  expect(error.steps).toEqual([
    'starts -> open.waiting',
    "a client sends { type: 'pay' } -> open.charging",
    'timer fires: after 900 in open -> expired',
    'charge succeeds late, and is ignored -> expired',
  ]);
  expect(error.message).toContain(
    `4. ${error.steps[3]}\nStep through it: quorate inspect ${trace}`,
  );
  expect(JSON.parse(readFileSync(trace, 'utf8')).steps[1].instances).toMatchObject([
    { state: 'open.charging', timers: ['after 900 in open'], effects: ['charge'] },
  ]);
  expect(await checkChart(order(false), options)).toMatchObject({ unreachable: [], stuck: [] });
  expect(real).not.toHaveBeenCalled();
});

test('counts a state once, however often its timers and actors are renewed', async () => {
  expect(await check(order(false), { events: events('pay') })).toMatchObject({
    states: 4,
    depth: 2,
  });
});

test('fires timers only in orders that their delays allow', async () => {
  const relay = (deadline) =>
    chart({
      run: {
        initial: 'a',
        after: { [deadline]: 'late' },
        states: { a: { after: { 10: 'b' } }, b: { after: { 10: 'c' } }, c: {} },
      },
      late: end,
    });
  expect((await check(relay(5))).unreachable).toEqual(['run.b', 'run.c']);
  expect((await check(relay(20))).unreachable).toEqual(['run.c']);
  expect((await check(relay(21))).unreachable).toEqual([]);
  const polling = chart({
    run: {
      initial: 'a',
      after: { [2 ** 32]: 'late' },
      states: { a: { after: { 1: 'b' } }, b: { after: { 1: 'a' } } },
    },
    late: end,
  });
  expect((await check(polling)).states).toBeLessThan(6);
});

test('lists states that no run enters, and not those that it passes through', async () => {
  const child = createMachine({
    initial: 'work',
    states: { work: { always: 'over' }, idle: {}, over: end },
  });
  const parent = chart({
    first: { always: 'second' },
    second: { on: { go: 'deciding' } },
    deciding: { always: [{ guard: () => false, target: 'never' }, 'running'] },
    never: { initial: 'inner', states: { inner: {} } },
    running: { invoke: { id: 'helper', src: child, onDone: 'over' } },
    over: end,
  });
  const { unreachable } = await check(parent, { events: events('go') });
  expect(unreachable).toEqual(['chart: never', 'helper: idle']);
});

test('a state from which it can never finish is a fault, unless an event was left out', async () => {
  const trap = chart({
    a: { on: { ok: 'over', oops: 'b' } },
    b: { after: { 5: 'c' } },
    c: { on: { ok: 'b' } },
    over: end,
  });
  const error = await failure(check(trap, { events: events('ok', 'oops') }));
  expect([error.message, error.steps.length]).toEqual([
    expect.stringContaining('never finish from b'),
    2,
  ]);
  expect((await check(trap, { events: events('ok', 'oops'), mustFinish: false })).stuck).toEqual([
    'b',
    'c',
  ]);
  expect((await check(trap, { events: events('oops') })).stuck).toEqual(['a', 'b', 'c']);
  expect((await check(chart({ a: {} }))).stuck).toEqual([]);
});

test('tries each given result, error and event of an effect', async () => {
  const take = assign({ got: ({ event }) => event.output ?? event.error?.message ?? event.n });
  const taking = { target: 'over', actions: take };
  const machine = chart({
    a: {
      invoke: [{ src: 'charge', input: 7, onDone: taking, onError: taking }, { src: 'feed' }],
      on: { fed: taking },
    },
    over: end,
  });
  const seen = new Set();
  await check(machine, {
    effects: {
      charge: { results: (input) => [input, 1n], errors: [new Error('declined')] },
      feed: { events: [{ type: 'fed', n: 3 }] },
    },
    invariant: ({ context }) => void seen.add(context.got),
  });
  expect(seen).toEqual(new Set([undefined, 7, 1n, 'declined', 3]));
});

test('history shows an effect or an action that happens twice', async () => {
  const retrying = chart({
    a: {
      entry: 'mail',
      invoke: { src: 'charge', onDone: 'over', onError: 'over' },
      after: { 5: { target: 'a', reenter: true } },
    },
    over: end,
  });
  const twice = await failure(
    check(retrying, { invariant: (_, it) => it.succeeded('charge') < 2 }),
  );
  expect(twice.steps).toHaveLength(4);
  const mailed = await failure(check(retrying, { invariant: (_, it) => it.started('mail') < 2 }));
  expect(mailed.steps).toHaveLength(2);
  expect(
    (await check(retrying, { invariant: (_, it) => it.late('other') === 0 })).states,
  ).toBeGreaterThan(2);
});

const throwing = (thrower) => chart({ a: { on: { go: { actions: assign(thrower) } } } });

test.each([
  [
    'an unhandled failure',
    chart({ a: { invoke: { src: 'charge', onDone: 'b' } }, b: {} }),
    /charge failed. Handle that with onError/,
  ],
  ['a mistake', throwing(({ event }) => event.no.field), /ends in error: TypeError/],
  [
    'a context that cannot be stored',
    throwing(() => ({ f() {} })),
    /every step can be taken.*function/,
  ],
  [
    'a loop',
    chart({ a: { on: { go: 'b' } }, b: { always: 'c' }, c: { always: 'b' } }),
    /without coming to rest/,
  ],
  [
    'a start that throws',
    chart({ a: {} }, { context: ({ input }) => input.total }),
    /TypeError.*1\. starts/s,
  ],
])('rejects %s', async (_, machine, message) => {
  expect((await failure(check(machine, { events: events('go') }))).message).toMatch(message);
});

test('an event that the chart refuses on purpose changes nothing, as on a cluster', async () => {
  const refusing = throwing(() => {
    throw new RangeError('too much');
  });
  expect((await check(refusing, { events: events('go') })).states).toBe(1);
});

test('says that a bound stopped it, and takes events that bound themselves', async () => {
  const add = assign({ n: ({ context }) => context.n + 1 });
  const counter = chart({ a: { on: { add: { actions: add } } } }, { context: { n: 0 } });
  const error = await failure(check(counter, { events: events('add'), maxStates: 20 }));
  expect([error.kind, error.message]).toEqual([
    'unfinished',
    expect.stringMatching(/^NOT FINISHED/),
  ]);
  const bounded = ({ context }) => (context.n < 3 ? events('add') : []);
  expect((await check(counter, { events: bounded })).states).toBe(4);
});

test('spawned actors that come and go close their loop', async () => {
  const worker = createMachine({
    initial: 'a',
    states: { a: { after: { 5: { target: 'b', actions: sendParent({ type: 'rest' }) } } }, b: end },
  });
  const spawning = assign({ ref: ({ spawn }) => spawn(worker) });
  const boss = chart({
    idle: { on: { go: 'busy' } },
    busy: {
      entry: spawning,
      exit: [stopChild(({ context }) => context.ref), assign({ ref: undefined })],
      on: { rest: 'idle' },
    },
  });
  expect(await check(boss, { events: events('go'), maxStates: 50 })).toMatchObject({
    unreachable: [],
  });
});

test('instances that send to each other are checked together', async () => {
  const ask = sendTo(instance('seat', 'a', {}), ({ self }) => ({ type: 'hold', from: self }));
  const answer = (type) => sendTo(({ event }) => event.from, { type });
  const buyer = chart({
    idle: { on: { buy: { target: 'asking', actions: ask } } },
    asking: { on: { yes: 'seated', no: 'home' } },
    seated: end,
    home: end,
  });
  const seat = (held) =>
    chart({ free: { on: { hold: { target: 'held', actions: answer('yes') } } }, held });
  const options = {
    trace: false,
    instances: { 'buyer/1': { events: events('buy') }, 'buyer/2': { events: events('buy') } },
    invariant: (all) => !(all['buyer/1'].matches('seated') && all['buyer/2'].matches('seated')),
  };
  const sound = durableActors({ buyer, seat: seat({ on: { hold: { actions: answer('no') } } }) });
  expect(await checkCharts(sound, options)).toMatchObject({ unreachable: [], stuck: [] });
  const lapsing = seat({ on: { hold: { actions: answer('no') } }, after: { 100: 'free' } });
  const { steps } = await failure(checkCharts({ buyer, seat: lapsing }, options));
  expect(steps).toContain('seat/a: timer fires: after 100 in held -> free');
  const silent = await failure(checkCharts({ buyer, seat: seat({}) }, options));
  expect(silent.message).toMatch(/never finish from buyer\/\d: idle/);
});

test.each([
  [{ invariants: () => true }, 'Did you mean invariant?'],
  [{ events: ['pay'] }, "a list such as [{ type: 'pay' }]"],
  [{ effects: { chrage: [1] } }, 'Did you mean charge?'],
  [{ effects: { charge: { result: [1] } } }, 'Did you mean results?'],
  [{ invariant: async () => false }, 'must be synchronous'],
])('refuses %o', async (options, message) => {
  await expect(check(order(false), options)).rejects.toThrow(message);
});
