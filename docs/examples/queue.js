// WORKER_URL=... quorate serve --machine queue.js
// A queue that runs two jobs at a time, and tries each three times. use-queue.js is its client.
import { durableActors, instance } from 'quorate/xstate';
import { assign, fromPromise, sendTo, setup } from 'xstate';

const AT_ONCE = 2;
const TRIES = 3;

// Each try has a key of its own, which it keeps if a new leader has to repeat it.
const work = fromPromise(async ({ input, idempotencyKey, signal }) => {
  const response = await fetch(process.env.WORKER_URL, {
    method: 'POST',
    headers: { 'Idempotency-Key': idempotencyKey },
    body: JSON.stringify(input),
    signal,
  });
  if (!response.ok) throw new Error(`the worker answered ${response.status}`);
});

const job = setup({
  actors: { work },
  actions: { leave: sendTo(({ context }) => context.queue, { type: 'left' }) },
  delays: { backOff: ({ context }) => 250 * 2 ** context.tries },
}).createMachine({
  context: { tries: 0 },
  initial: 'new',
  states: {
    new: {
      on: {
        run: {
          target: 'running',
          actions: assign(({ event }) => ({ task: event.task, queue: event.queue })),
        },
      },
    },
    running: {
      entry: assign({ tries: ({ context }) => context.tries + 1 }),
      invoke: {
        src: 'work',
        input: ({ context }) => context.task,
        onDone: 'succeeded',
        onError: [
          { guard: ({ context }) => context.tries < TRIES, target: 'backingOff' },
          { target: 'failed' },
        ],
      },
    },
    backingOff: { after: { backOff: 'running' } },
    succeeded: { type: 'final', entry: 'leave' },
    failed: { type: 'final', entry: 'leave' },
  },
});

// Each job is an instance of its own, so the queue holds only those that wait.
const queue = setup({}).createMachine({
  context: { waiting: [], running: 0, started: 0 },
  on: {
    add: { actions: assign({ waiting: ({ context, event }) => [...context.waiting, event.task] }) },
    left: { actions: assign({ running: ({ context }) => context.running - 1 }) },
  },
  always: {
    guard: ({ context }) => context.waiting.length > 0 && context.running < AT_ONCE,
    actions: [
      sendTo(
        // The last argument has it started if it is absent.
        ({ context, self }) => instance('job', `${self.id}/${context.started}`, {}),
        ({ context, self }) => ({ type: 'run', task: context.waiting[0], queue: self }),
      ),
      assign(({ context: { waiting, running, started } }) => ({
        waiting: waiting.slice(1),
        running: running + 1,
        started: started + 1,
      })),
    ],
  },
});

export default durableActors(
  { queue, job },
  { machineId: 'queue', promises: { timeoutMs: 60_000 } },
);
