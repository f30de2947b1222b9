import { expect, test } from 'vitest';
import { setup } from 'xstate';
import { effects, step, when } from '../../../../machines/paxos/step.ts';
import { type Claim, expectTraversal } from './traverse.ts';

type Context = { count: number };
type Event = { type: 'add' };

const isFull = ({ count }: Context) => count === 2;

const counter = setup({
  types: {} as { context: Context; events: Event },
  actions: effects,
}).createMachine({
  context: { count: 0 },
  initial: 'counting',
  states: {
    counting: {
      on: { add: { actions: step(({ count }) => ({ count: count + 1 })) } },
      always: {
        guard: when(isFull),
        target: 'full',
        actions: step((_, __, send) => void send(0, 'acceptor', { type: 'synced' })),
      },
    },
    full: {},
  },
});

const ADD = 'counting: add';
const FILL = 'counting: always [isFull]';
const TRUE_CLAIMS: Record<string, Claim<Context>> = {
  [ADD]: { holds: ({ before, after }) => after.count === before.count + 1 },
  [FILL]: { to: 'full', sends: ['synced'] },
};

function traverse(claims: typeof TRUE_CLAIMS, view = (context: Context): unknown => context) {
  expectTraversal(counter, { input: undefined, events: () => [{ type: 'add' }], view, claims });
}

test('a traversal accepts true claims, and only if it reaches everything', () => {
  traverse(TRUE_CLAIMS);
  expect(() => traverse(TRUE_CLAIMS, () => 0)).toThrow('states never reached');
});

test.each<[string, typeof TRUE_CLAIMS]>([
  ['one claim for each transition', { 'full: add': {} }],
  ['changes the context', { [ADD]: {} }],
  ['does not hold', { [ADD]: { holds: ({ after }) => after.count === 1 } }],
  ['leads from "counting" to "full"', { [FILL]: { sends: ['synced'] } }],
  ['sends [synced]', { [FILL]: { to: 'full' } }],
])('a traversal fails with: %s', (message, claims) => {
  expect(() => traverse({ ...TRUE_CLAIMS, ...claims })).toThrow(message);
});
