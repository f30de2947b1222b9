import { expect, test } from 'vitest';
import { assign, cancel, createMachine, fromObservable, fromPromise, raise, sendTo } from 'xstate';
import { durableActors, effectOf, instance } from '../../../../machines/state/durable/index.ts';
import { openActors, START_MS } from './harness.ts';

const door = createMachine({
  context: { opens: [] },
  initial: 'shut',
  on: { bad: { actions: assign(({ event }) => event.no.such) }, end: '.gone' },
  states: {
    shut: { on: { open: 'open' } },
    open: {
      entry: assign(({ context }) => {
        context.opens.push([Date.now(), new Date(), Math.random(), crypto.randomUUID()]);
        return context;
      }),
      initial: 'wide',
      states: { wide: { after: { 100: { actions: assign({ opens: () => () => {} }) } } } },
    },
    gone: { type: 'final' },
  },
});

test('starting twice, and sending to the absent or the finished, have defined results', async () => {
  const it = await openActors({ door }, { keepFinishedMs: 500 });
  expect(it.send({ type: 'open' }).threw.fields.code).toBe('actor-not-found');
  expect([it.start().isNew, it.start().isNew]).toEqual([true, false]);
  expect(it.send({ type: 'xstate.after.100.x' }).threw.fields.code).toBe('bad-request');
  expect(it.send({ type: 'bad' }).threw.name).toBe('TypeError');
  expect(it.send({ type: 'end' })).toMatchObject({ status: 'done', step: 2 });
  expect(it.send({ type: 'open' })).toMatchObject({ status: 'done', step: 2 });
  await it.pass(500);
  expect(it.get()).toBeUndefined();
  expect(it.layer.usage(it.store).keys).toBe(1);
});

test('the clock and chance are agreed, and a step that cannot be stored ends the instance', async () => {
  const peers = [await openActors({ door }), await openActors({ door })];
  const [one, other] = peers.map((it) => it.start() && it.send({ type: 'open' }).context.opens);
  expect(one).toEqual([[START_MS, new Date(START_MS), other[0][2], other[0][3]]]);
  await peers[0].pass(100);
  expect(peers[0].get().error.message).toContain('context.opens is a function');
  expect(peers[0].failures()).toHaveLength(1);
});

test('instances are listed and counted by state', async () => {
  const it = await openActors({ door });
  for (const key of 'dcba') it.start(undefined, key);
  for (const key of 'ac') it.send({ type: 'open' }, key);
  it.send({ type: 'end' }, 'd');
  const list = (query) =>
    it
      .read({ type: 'list', name: 'door', ...query })
      .instances.map(({ key }) => key)
      .join('');
  expect([{}, { state: 'open' }, { status: 'active', after: 'a', limit: 1 }].map(list)).toEqual([
    'abcd',
    'ac',
    'b',
  ]);
  expect(it.read({ type: 'count', name: 'door' })).toEqual({
    total: 4,
    statuses: { active: 3, done: 1, error: 0 },
    states: { shut: 1, open: 2, 'open.wide': 2, gone: 1 },
  });
});

test('instances that answer each other for ever take one hop a slot, and a loop is refused', async () => {
  const player = createMachine({
    context: { hits: 0 },
    initial: 'playing',
    on: {
      serve: {
        actions: sendTo(
          ({ event }) => instance('player', event.to, event.start),
          ({ self }) => ({ type: 'ball', from: self }),
        ),
      },
      ball: {
        actions: [
          assign({ hits: ({ context }) => context.hits + 1 }),
          sendTo(
            ({ event }) => event.from,
            ({ self }) => ({ type: 'ball', from: self }),
          ),
        ],
      },
      spin: '.spinning',
    },
    states: {
      playing: {},
      spinning: { always: { target: 'spinning', reenter: true, actions: assign({}) } },
    },
  });
  const it = await openActors({ player });
  it.start();
  it.send({ type: 'serve', to: 'nobody' });
  it.send({ type: 'serve', to: 'other', start: {} });
  await it.pass(0, 7);
  expect([it.get().context.hits, it.get('other').context.hits]).toEqual([3, 4]);
  expect(it.failures()).toMatchObject([{ error: { code: 'actor-not-found' } }]);
  expect(it.send({ type: 'spin' }).threw.message).toContain('without coming to rest');
});

test('a failing action is retried under its key, and holds back neither the rest nor the instance', async () => {
  const calls = [];
  const act = (name) => (args) => {
    calls.push([name, effectOf(args).idempotencyKey]);
    if (name === 'bad') throw new Error('no');
    if (name === 'last') args.self.send({ type: 'next' });
  };
  const chart = createMachine({
    entry: ['first', 'bad', 'last'].map(act),
    initial: 'a',
    states: { a: { on: { next: 'b' } }, b: {} },
  });
  const it = await openActors({ chart }, { actions: { attempts: 2, timeoutMs: Infinity } });
  it.start();
  await it.settle();
  expect(calls.map(([name]) => name)).toEqual(['first', 'bad', 'bad', 'last']);
  expect(new Set(calls.map(([, key]) => key)).size).toBe(3);
  expect([it.get().value, it.failures().length]).toEqual(['b', 1]);
});

test("an observable's values arrive, and an error keeps a class that was declared", async () => {
  class Declined extends Error {}
  const subscribe = (observer) => {
    for (const value of [1, 2]) observer.next(value);
    observer.complete();
    return { unsubscribe() {} };
  };
  const chart = createMachine({
    initial: 'a',
    context: { sum: 0 },
    states: {
      a: {
        invoke: {
          src: fromObservable(() => ({ subscribe })),
          onSnapshot: {
            actions: assign({
              sum: ({ context, event }) => context.sum + (event.snapshot.context ?? 0),
            }),
          },
          onDone: 'b',
        },
      },
      b: {
        invoke: {
          src: fromPromise(() => Promise.reject(new Declined('no'))),
          onError: { guard: ({ event }) => event.error instanceof Declined, target: 'c' },
        },
      },
      c: {},
    },
  });
  const it = await openActors({ chart }, { errors: [Declined] });
  it.start();
  await it.settle();
  expect(it.get()).toMatchObject({ value: 'c', context: { sum: 3 } });
});

test('what could not run is refused at load', () => {
  expect(() => durableActors({ a: createMachine({ invoke: { src: 'x' } }) })).toThrow(
    'no actor named x',
  );
  expect(() => durableActors(door)).toThrow('give the charts by name');
  expect(() => durableActors({ door }, { promises: { retries: 1 } })).toThrow('not retries');
});

test('an id cancels only its latest timer, and none once one of them has fired', async () => {
  const chart = createMachine({
    context: { rings: 0 },
    on: {
      set: { actions: raise({ type: 'ring' }, { id: 'bell', delay: 100 }) },
      unset: { actions: cancel('bell') },
      ring: { actions: assign({ rings: ({ context }) => context.rings + 1 }) },
    },
  });
  const it = await openActors({ chart });
  it.start();
  for (const type of ['set', 'set', 'unset', 'unset']) it.send({ type });
  await it.pass(50);
  it.send({ type: 'set' });
  await it.pass(50);
  expect(it.send({ type: 'unset' }).context.rings).toBe(1);
  await it.pass(1000);
  expect(it.get().context.rings).toBe(2);
});
