// Seats that are held for ten minutes while a buyer pays: quorate dev --machine seat.js
import { durableActors } from 'quorate/xstate';
import { assign, fromPromise, setup } from 'xstate';

export const seat = setup({
  // A real one would give the key to its payment provider, so that a retry charges nothing more.
  actors: { charge: fromPromise(async ({ idempotencyKey }) => `receipt ${idempotencyKey}`) },
  actions: {
    noteBuyer: assign({ buyer: ({ event }) => event.buyer }),
    forgetBuyer: assign({ buyer: undefined }),
    keepReceipt: assign({ receipt: ({ event }) => event.output }),
  },
  delays: { holdTime: 600_000 },
}).createMachine({
  id: 'seat',
  context: { buyer: undefined, receipt: undefined },
  initial: 'free',
  states: {
    free: {
      id: 'free',
      entry: 'forgetBuyer',
      on: { hold: { target: 'held', actions: 'noteBuyer' } },
    },
    held: {
      initial: 'choosing',
      states: {
        choosing: {
          // On `held`, this timer could free the seat after `pay`, while the card is being charged.
          after: { holdTime: '#free' },
          on: { pay: 'paying', release: '#free' },
        },
        paying: {
          invoke: {
            src: 'charge',
            onDone: { target: '#sold', actions: 'keepReceipt' },
            onError: 'choosing',
          },
        },
      },
    },
    sold: { id: 'sold', type: 'final' },
  },
});

export default durableActors({ seat }, { machineId: 'seats' });
