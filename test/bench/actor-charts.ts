/** The module that the peers of the `actors` experiment run. */
import { assign, setup } from 'xstate';
import { durableActors } from '../../machines/state/durable/index.ts';

const HOUR_MS = 3_600_000;

/** It always has one timer pending. `add` changes its context, and `turn` its state and timer too. */
const cart = setup({
  types: {} as {
    input: string;
    context: { owner: string; events: number };
    events: { type: 'add' | 'turn' };
  },
  actions: { count: assign({ events: ({ context }) => context.events + 1 }) },
}).createMachine({
  id: 'cart',
  context: ({ input }) => ({ owner: input, events: 0 }),
  initial: 'browsing',
  on: { add: { actions: 'count' } },
  states: {
    browsing: {
      on: { turn: { target: 'paying', actions: 'count' } },
      after: { [HOUR_MS]: 'abandoned' },
    },
    paying: {
      on: { turn: { target: 'browsing', actions: 'count' } },
      after: { [HOUR_MS]: 'abandoned' },
    },
    abandoned: { type: 'final' },
  },
});

const alarm = setup({
  types: {} as { input: number; context: { delayMs: number; dueMs: number; firedMs: number } },
  delays: { chosen: ({ context }) => context.delayMs },
}).createMachine({
  context: ({ input }) => ({ delayMs: input, dueMs: Date.now() + input, firedMs: 0 }),
  initial: 'set',
  states: {
    set: { after: { chosen: 'fired' } },
    fired: { type: 'final', entry: assign({ firedMs: () => Date.now() }) },
  },
});

export default durableActors({ cart, alarm }, { machineId: 'bench' });
