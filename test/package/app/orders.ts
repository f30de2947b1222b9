import { durableActors } from 'quorate/xstate';
import { setup } from 'xstate';

const order = setup({
  types: {} as { context: { total: number }; input: number; events: { type: 'pay' } },
}).createMachine({
  context: ({ input }) => ({ total: input }),
  initial: 'open',
  states: { open: { on: { pay: 'paid' } }, paid: { type: 'final' } },
});

export default durableActors({ order });
