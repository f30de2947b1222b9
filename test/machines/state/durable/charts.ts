/** Charts of timers, history and children. Their promises and actions report to `world`. */
import * as ownXState from 'xstate';

export function chartsFor(world, xstate = ownXState) {
  const {
    assign,
    cancel,
    createMachine,
    emit,
    enqueueActions,
    forwardTo,
    fromCallback,
    fromPromise,
    fromTransition,
    raise,
    sendParent,
    sendTo,
    setup,
    spawnChild,
    stopChild,
  } = xstate;
  const work = fromPromise(({ input, signal }) => world.promise(input, signal));
  const did = (what) => () => void world.did.push(what);

  const order = setup({
    actors: { work },
    actions: { note: (_, what) => void world.did.push(what) },
    delays: { backOff: ({ context }) => 110 * 2 ** context.tries },
  }).createMachine({
    context: { tries: 0, errors: [], seen: new Map() },
    initial: 'open',
    output: ({ context }) => context.tries,
    on: {
      remind: { actions: raise({ type: 'pause' }, { id: 'r', delay: 730 }) },
      forget: { actions: cancel('r') },
      bump: {
        actions: enqueueActions(({ context, enqueue }) => {
          const closed = context.seen.size;
          enqueue(did(`closure ${closed}`));
          enqueue.assign({ seen: new Map([...context.seen, [closed, new Date(closed)]]) });
          enqueue.emit({ type: 'bumped' });
        }),
      },
    },
    states: {
      open: {
        type: 'parallel',
        on: { pause: 'paused' },
        onDone: 'closed',
        states: {
          past: { type: 'history', history: 'deep' },
          payment: {
            initial: 'due',
            states: {
              due: { tags: 'owing', after: { backOff: 'charging' } },
              charging: {
                entry: { type: 'note', params: ({ context }) => `try ${context.tries}` },
                exit: did('left'),
                invoke: {
                  src: 'work',
                  input: ({ context }) => `charge ${context.tries}`,
                  onDone: 'paid',
                  onError: {
                    target: 'due',
                    actions: assign(({ context, event }) => ({
                      tries: context.tries + 1,
                      errors: [...context.errors, event.error],
                    })),
                  },
                },
              },
              paid: { type: 'final' },
            },
          },
          parcel: {
            initial: 'waiting',
            states: {
              waiting: { on: { ship: 'shipping' } },
              shipping: {
                invoke: {
                  src: fromPromise(({ signal }) => world.promise('ship', signal)),
                  onDone: 'gone',
                },
                after: { 1900: 'waiting' },
              },
              gone: { type: 'final' },
            },
          },
        },
      },
      paused: { on: { ship: 'open.past' } },
      closed: { type: 'final', entry: emit({ type: 'closed' }) },
    },
  });

  const worker = setup({ actors: { work } }).createMachine({
    context: ({ input }) => ({ name: input, pokes: 0 }),
    initial: 'idle',
    output: ({ context }) => context.name,
    on: {
      poke: {
        actions: [
          assign({ pokes: ({ context }) => context.pokes + 1 }),
          sendTo(({ system }) => system.get('tally'), { type: 'add' }),
        ],
      },
    },
    states: {
      idle: { after: { 470: { target: 'busy', actions: sendParent({ type: 'began' }) } } },
      busy: { invoke: { src: 'work', input: ({ context }) => context.name, onDone: 'over' } },
      over: { type: 'final' },
    },
  });
  const brittle = createMachine({ on: { poke: { guard: ({ event }) => event.no.such } } });
  const log = (entry) => assign({ log: (args) => [...args.context.log, entry(args)] });
  const family = setup({
    actors: {
      worker,
      tally: fromTransition((count) => count + 1, 0),
      echo: fromCallback(({ receive, sendBack }) => receive(() => sendBack({ type: 'echoed' }))),
    },
  }).createMachine({
    context: { log: [], refs: [], hired: 0 },
    entry: spawnChild('echo', { id: 'echo' }),
    invoke: {
      src: 'tally',
      systemId: 'tally',
      onSnapshot: { actions: log(({ event }) => event.snapshot.context) },
    },
    initial: 'alone',
    on: {
      hire: {
        actions: assign(({ context: { refs, hired }, spawn }) => {
          const closure = createMachine({ on: { poke: { actions: did(`hire ${hired}`) } } });
          const logic = ['worker', worker, closure][hired % 3];
          return {
            hired: hired + 1,
            refs: [...refs, spawn(logic, { id: `w${hired}`, input: `w${hired}` })],
          };
        }),
      },
      fire: {
        actions: [
          stopChild(({ context }) => context.refs[0]),
          assign({ refs: ({ context }) => context.refs.slice(1) }),
        ],
      },
      nudge: {
        actions: enqueueActions(({ context, enqueue }) => {
          for (const [n, ref] of context.refs.entries())
            enqueue.sendTo(ref, { type: 'poke' }, { delay: 130 + n });
        }),
      },
      look: { actions: log(({ context }) => context.refs.map((ref) => ref.getSnapshot().status)) },
      shout: { actions: forwardTo('echo') },
      '*': { actions: log(({ event }) => event.type) },
      'xstate.error.*': { actions: log(() => 'a child failed') },
    },
    states: {
      alone: { on: { adopt: 'minding' } },
      minding: {
        invoke: { id: 'brittle', src: brittle, onError: 'alone' },
        on: { poke: { actions: forwardTo('brittle') } },
      },
    },
  });
  return { order, family };
}

export const EVENTS = {
  order: ['remind', 'forget', 'bump', 'pause', 'ship', 'ship'],
  family: ['hire', 'hire', 'fire', 'nudge', 'look', 'shout', 'adopt', 'poke'],
};
