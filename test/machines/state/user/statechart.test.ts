import { expect, test } from 'vitest';
import * as x from 'xstate';
import { replicate } from '../../../../machines/state/user/statechart.ts';
import { openMachine } from './harness.ts';

const door = x
  .setup({ actions: { ring: () => expect.unreachable('no peer runs an action') } })
  .createMachine({
    context: ({ input }) => ({ opened: input }),
    entry: 'installed',
    initial: 'usable',
    states: {
      usable: {
        initial: 'shut',
        on: { lock: 'locked', remove: 'removed' },
        states: {
          shut: { on: { open: 'open' } },
          open: {
            entry: [
              x.assign({ opened: ({ context }) => context.opened + 1 }),
              { type: 'ring', params: ({ context }) => context.opened },
              x.emit({ type: 'opened' }),
            ],
            on: { shut: 'shut' },
          },
          last: { type: 'history' },
        },
      },
      locked: { on: { unlock: 'usable.last' } },
      removed: { type: 'final' },
    },
    output: ({ context }) => context.opened,
  });

test('keeps the snapshot in the store, history included, and hands effects back', async () => {
  const peer = await openMachine(replicate(door, { input: 10 }));
  expect(peer.read()).toEqual({
    value: { usable: 'shut' },
    context: { opened: 10 },
    status: 'active',
  });
  expect(peer.submit({ type: 'open' }).effects).toEqual([
    { type: 'installed' },
    { type: 'ring', params: 11 },
    { type: 'xstate.emit', params: { type: 'opened' } },
  ]);
  expect(peer.submit({ type: 'lock' })).toMatchObject({ value: 'locked', effects: [] });
  expect(peer.submit({ type: 'unlock' }).value).toEqual({ usable: 'open' });
  expect(peer.submit({ type: 'xstate.stop' }).threw.name).toBe('TypeError');
  peer.submit({ type: 'remove' });
  expect(peer.submit({ type: 'lock' })).toMatchObject({ status: 'done', output: 12 });
});

const child = x.fromPromise(async () => {});
const later = x.raise({ type: 'late' }, { delay: 5 });

test.each([
  [{ after: { 5: {} } }, 'state m.a has a delayed transition: peers share no clock'],
  [{ invoke: { src: child } }, 'invokes an actor'],
  [{ on: { go: { actions: later } } }, 'delays an event'],
  [{ exit: 'later' }, 'delays an event'],
  [{ on: { go: { actions: x.sendTo('other', { type: 'hi' }) } } }, 'uses xstate.sendTo'],
  [{ exit: x.spawnChild(child) }, 'uses xstate.spawnChild'],
  [{ always: { guard: () => false, actions: () => {} } }, 'has an inline action'],
  [{ entry: x.assign({ ref: ({ spawn }) => spawn(child) }) }, 'spawns an actor'],
  [{ entry: x.assign({ seen: () => new Set() }) }, 'the context at seen is an instance of Set'],
])('refuses chart %# at load', (a, reason) => {
  const chart = x.createMachine({ id: 'm', initial: 'a', states: { a } }, { actions: { later } });
  expect(() => replicate(chart)).toThrow(reason);
});

test.each([
  [x.enqueueActions(({ enqueue }) => enqueue(later)), 'delays an event'],
  [x.enqueueActions(({ enqueue }) => enqueue(() => {})), 'has an inline action'],
  [x.assign({ ref: ({ spawn }) => spawn(child) }), 'spawns an actor'],
  [x.assign(({ context }) => JSON.parse(`${context.list.push(1)}!`)), 'JSON'],
])('rejects event %#, whose fault shows only when it runs', async (actions, reason) => {
  const chart = x.createMachine({ context: { list: [] }, on: { go: { actions } } });
  const peer = await openMachine(replicate(chart));
  expect(peer.submit({ type: 'go' }).threw.message).toContain(reason);
  expect(peer.read().context).toEqual({ list: [] });
});

test('a chart sees the same ids however many actors its process has made', async () => {
  const ids = ({ self }) => [self.id, self.sessionId];
  const chart = x.createMachine({
    id: 'ledger',
    context: (scope) => ({ first: ids(scope) }),
    on: { note: { actions: x.assign({ latest: ids }) } },
  });
  const peer = await openMachine(replicate(chart));
  const same = ['ledger', 'ledger'];
  for (let round = 0; round < 2; round++) {
    expect(peer.submit({ type: 'note' }).context).toEqual({ first: same, latest: same });
  }
});
