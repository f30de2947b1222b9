// PAYMENTS_URL=... quorate serve --machine order.js
// An order that expires unless it is paid in time. use-order.js is its client.
import { durableActors } from 'quorate/xstate';
import { fromPromise, setup } from 'xstate';

// A retry or a new leader repeats this with the same key, so the card is charged once.
const charge = fromPromise(async ({ input, idempotencyKey, signal }) => {
  const response = await fetch(process.env.PAYMENTS_URL, {
    method: 'POST',
    headers: { 'Idempotency-Key': idempotencyKey },
    body: JSON.stringify(input),
    signal,
  });
  if (response.status >= 500) throw new Error(`the payment service answered ${response.status}`);
  return response.ok;
});

const order = setup({
  actors: { charge },
  // What is left of the time, so that a declined card does not move the deadline.
  delays: { deadline: ({ context }) => context.dueMs - Date.now() },
}).createMachine({
  context: ({ input }) => ({ total: input.total, dueMs: Date.now() + input.payWithinMs }),
  initial: 'unpaid',
  states: {
    unpaid: { on: { pay: 'charging' }, after: { deadline: 'expired' } },
    // It has no deadline, since the money may already have moved.
    charging: {
      invoke: {
        src: 'charge',
        input: ({ context, event }) => ({ total: context.total, card: event.card }),
        onDone: [{ guard: ({ event }) => event.output, target: 'paid' }, { target: 'unpaid' }],
        onError: 'inDoubt',
      },
    },
    paid: { type: 'final' },
    expired: { type: 'final' },
    inDoubt: { type: 'final' },
  },
});

export default durableActors(
  { order },
  { machineId: 'orders', promises: { attempts: 10, timeoutMs: 30_000 } },
);
