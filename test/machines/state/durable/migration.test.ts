import { expect, test } from 'vitest';
import { assign, createMachine, fromPromise, sendTo, setup } from 'xstate';
import { durableActors } from '../../../../machines/state/durable/index.ts';
import { loadedMachine } from '../../../../machines/state/user/versions.ts';
import { machineIn } from '../../../../runtime/node/load-machine.ts';
import { carrying, running } from '../../../actors/user-machine/deploys.ts';
import { cents, euros, open, version } from './versions.ts';

test('an instance that does not fit keeps the cluster on the old version, and is named', async () => {
  const v1 = version(1, euros);
  const { deploy, status, begin, get } = await open(v1);
  await begin('a', 1);
  const invoking = createMachine({
    initial: 'open',
    states: { open: { invoke: { id: 'ask', src: fromPromise(async () => {}) } }, paid: {} },
  });
  for (const [v2, reason] of [
    [version(2, cents), 'no longer has the state open'],
    [version(2, cents, () => {}), 'the order "a" in "open" cannot be migrated'],
    [version(2, cents, () => ({ cents: 1 })), 'some of { value, context, event }'],
    [version(2, invoking), 'now invokes ask'],
    [durableActors({ other: cents }, { machineVersion: 2 }), 'the chart order is gone'],
  ]) {
    await deploy(carrying(v2, v1));
    expect([status().version, status().problem]).toEqual([1, expect.stringContaining(reason)]);
  }
  expect(await get('a')).toMatchObject({ value: 'open', context: { euros: 1 }, step: 1 });
});

test('a delay and a promise go on in a renamed state, and a new delay begins', async () => {
  let isAnswered = false;
  const chartWith = (name, answer, after) =>
    createMachine({
      context: { seen: [] },
      initial: name,
      states: {
        [name]: {
          after,
          invoke: {
            src: fromPromise(() => (isAnswered ? Promise.resolve(answer) : new Promise(() => {}))),
            onDone: { actions: note(({ output }) => output) },
          },
        },
        late: {},
      },
    });
  const v1 = version(1, chartWith('open', 'of 1', { 10000: 'late' }));
  const second = chartWith('waiting', 'of 2', {
    3000: { actions: note(() => 'new') },
    10000: 'late',
  });
  const { cluster, deploy, begin, get } = await open(v1);
  await begin('a');
  const dueMs = cluster.nowMs + 10_000;
  await cluster.runFor(3000);
  isAnswered = true;
  await deploy(
    carrying(
      version(2, second, () => ({ value: 'waiting' })),
      v1,
    ),
  );
  await cluster.runFor(dueMs - 200 - cluster.nowMs);
  expect(await get('a')).toMatchObject({ value: 'waiting', context: { seen: ['of 1', 'new'] } });
  await cluster.runFor(400);
  expect((await get('a')).value).toBe('late');
});

function note(of) {
  return assign({ seen: ({ context, event }) => [...context.seen, of(event)] });
}

test('inline children and pending actions keep their version across two upgrades', async () => {
  const ran = [];
  let isStuck = true;
  const chartOf = (n) => {
    const child = createMachine({
      on: { ask: { actions: sendTo(({ self }) => self._parent, { type: 'answer', n }) } },
    });
    const named = createMachine({
      initial: `s${n}`,
      states: {
        [`s${n}`]: {
          on: { ask: { actions: sendTo(({ self }) => self._parent, { type: 'answer', n: -n }) } },
        },
      },
    });
    return setup({ actors: { named } }).createMachine({
      context: ({ spawn }) => ({ seen: [], child: spawn(child, { id: 'inline' }) }),
      invoke: { id: 'named', src: 'named' },
      on: {
        ask: { actions: [sendTo('inline', { type: 'ask' }), sendTo('named', { type: 'ask' })] },
        answer: { actions: note((event) => event.n) },
        act: { actions: () => (isStuck ? new Promise(() => {}) : ran.push(n)) },
      },
    });
  };
  const [v1, v2, v3] = [1, 2, 3].map((n) =>
    durableActors(
      { order: chartOf(n) },
      {
        machineVersion: n,
        migrate: { named: () => ({ value: `s${n}` }), order: () => ({ event: { type: 'ask' } }) },
      },
    ),
  );
  const { cluster, deploy, status, begin, send, get, submit } = await open(v1);
  await begin('a');
  await send('a', 'act');
  await deploy(carrying(v2, v1));
  await send('a', 'act');
  await deploy(carrying(v3, v2, v1));
  expect(status()).toMatchObject({ version: 3, needed: [1, 2] });
  isStuck = false;
  await deploy(carrying(v3, v2, v1));
  expect([ran, (await get('a')).context.seen]).toEqual([
    [1, 2],
    [1, -2, 1, -3],
  ]);
  expect(status().needed).toEqual([1]);
  await submit({ type: 'delete', name: 'order', key: 'a' });
  await cluster.runFor(500);
  expect(status().needed).toEqual([]);
});

test.each([undefined, 'orders'])(
  'other code for charts with no version and the id %s does not start',
  async (machineId) => {
    const load = (code, more?) =>
      loadedMachine(
        durableActors({ order: euros }, { machineId, ...more }),
        code,
        undefined,
        'text',
      );
    const { start, refusals, read } = await running(load('old'), 1);
    await start(0, load('new'));
    expect(refusals[0]).toMatch(
      /new, not old.*declare a machineVersion.*: export const sameCodeAs/,
    );
    await start(0, load('new', { sameCodeAs: 'old' }));
    expect([refusals, (await read({ type: 'count', name: 'order' })).total]).toEqual([{}, 0]);
  },
);

test.each([
  [undefined, 5000, 0],
  [5000, undefined, 1],
])('a finished instance that was kept for %s ms is then kept for %s', async (was, is, left) => {
  const order = createMachine({ initial: 'over', states: { over: { type: 'final' } } });
  const [v1, v2] = [was, is].map((keepFinishedMs, at) =>
    durableActors({ order }, { machineVersion: at + 1, keepFinishedMs }),
  );
  const { cluster, deploy, begin, ask } = await open(v1);
  await begin('a');
  await deploy(carrying(v2, v1));
  expect((await ask('count')).total).toBe(1);
  await cluster.runFor(6000);
  expect((await ask('count')).total).toBe(left);
});

test('a migrate that is exported beside the charts is refused, since it would never run', () => {
  const module = { default: version(2, euros), migrate() {} };
  expect(() => machineIn(module)).toThrow('give durableActors the option migrate');
});
