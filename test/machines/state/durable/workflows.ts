/** Charts with the habits of ordinary workflows, and with every kind of actor. They report to `world`. */

export function workflowsFor(world, xstate) {
  const { and, not, or, stateIn, assign, cancel, emit, enqueueActions, forwardTo, log } = xstate;
  const { raise, sendParent, sendTo, spawnChild, stopChild, createMachine, setup } = xstate;
  const { fromCallback, fromEventObservable, fromObservable, fromPromise, fromTransition } = xstate;
  const work = fromPromise(({ input, signal }) => world.promise(input, signal));
  const did = (what) => () => void world.did.push(what);
  const note = (entry) => assign({ notes: (args) => [...args.context.notes, entry(args)] });

  /** Choices, a loop over a list, compensation and an escalation, with implementations provided late. */
  const loan = setup({
    guards: {
      over: ({ context }, limit) => context.amount > limit,
      isVouched: ({ context }) => context.vouchers.size > 0,
    },
    actions: { audit: () => {}, unset: undefined },
  })
    .createMachine({
      id: 'loan',
      context: () => ({
        amount: 0,
        ratio: Number.NaN,
        serial: 2n ** 60n,
        seal: Uint8Array.of(1, 2),
        vouchers: new Set(),
        parts: [],
        notes: [],
      }),
      initial: 'draft',
      output: ({ event }) => event.output,
      exit: did('closed'),
      on: {
        'edit.*': {
          actions: assign(({ context, event }) => ({
            amount: context.amount + event.type.length,
            serial: context.serial + 1n,
          })),
        },
        vouch: {
          guard: not(stateIn('#checks')),
          actions: ({ context }) => void world.did.push(`vouched at ${context.amount}`),
        },
      },
      states: {
        draft: {
          on: {
            vouch: {
              actions: assign({
                vouchers: ({ context }) => new Set([...context.vouchers, { at: context.amount }]),
              }),
            },
            submit: { target: 'triage', actions: [log('submitted'), 'audit', 'unset'] },
          },
        },
        triage: {
          always: [
            { guard: and([{ type: 'over', params: 8 }, not('isVouched')]), target: 'review.last' },
            { guard: or(['isVouched', { type: 'over', params: 0 }]), target: 'checks' },
            { target: 'draft', actions: raise({ type: 'edit.default' }) },
          ],
        },
        review: {
          initial: 'clerk',
          on: { submit: 'checks', withdraw: 'draft' },
          after: { 1700: { actions: emit(({ context }) => ({ type: 'slow', ...context })) } },
          states: {
            last: { type: 'history', target: 'clerk' },
            clerk: { after: { 310: 'manager' }, on: { vouch: { target: 'clerk', reenter: true } } },
            manager: { tags: ['escalated', 'late'], on: { 'edit.*': undefined } },
          },
        },
        checks: {
          id: 'checks',
          type: 'parallel',
          onDone: { target: 'paying', actions: assign({ parts: ['a', 'b'] }) },
          states: Object.fromEntries(
            ['credit', 'identity'].map((name) => [
              name,
              {
                initial: 'asking',
                onDone: { actions: note(({ event }) => event.output) },
                states: {
                  asking: {
                    invoke: { src: 'work', input: name, onDone: 'known', onError: 'resting' },
                    after: { [name.length * 170]: 'resting' },
                  },
                  resting: { after: { 0: 'asking' } },
                  known: { type: 'final', output: ({ event }) => [name, event.output] },
                },
              },
            ]),
          ),
        },
        paying: {
          always: { guard: ({ context }) => context.parts.length === 0, target: 'granted' },
          invoke: {
            src: 'work',
            input: ({ context }) => `pay ${context.parts[0]}`,
            onDone: {
              target: 'paying',
              reenter: true,
              actions: assign({ parts: ({ context }) => context.parts.slice(1) }),
            },
            onError: { target: 'undoing', actions: note(({ event }) => event.error) },
          },
        },
        // With no onError, so that a rejection ends the instance.
        undoing: { invoke: { src: 'work', input: 'refund', onDone: 'draft' } },
        granted: { type: 'final', output: ({ context }) => ({ amount: context.amount }) },
      },
    })
    .provide({ actors: { work }, actions: { audit: did('audited') } });

  /** It gives the value of a promise and then ends, or fails with its error. */
  const source = (name, shape) => () => ({
    subscribe(observer) {
      const stop = new AbortController();
      world.promise(name, stop.signal).then(
        (value) => {
          observer.next(shape(value));
          observer.complete();
        },
        (error) => observer.error(error),
      );
      return { unsubscribe: () => stop.abort() };
    },
  });
  const outcomes = (name) => ({
    id: name,
    src: name,
    onDone: { actions: note(() => `${name} ended`) },
    onError: { actions: note(({ event }) => event.error) },
  });
  const monitor = setup({
    actors: {
      values: fromObservable(source('values', (value) => ({ value }))),
      events: fromEventObservable(source('events', (value) => ({ type: 'reading', value }))),
      socket: fromCallback(({ input, sendBack, receive }) => {
        const stop = new AbortController();
        const read = (value) => sendBack({ type: 'reading', value });
        world.promise(input, stop.signal).then(read, read);
        receive((event) => read(event.type));
        return () => stop.abort();
      }),
      faulty: fromCallback(() => {
        throw new TypeError('no device');
      }),
      // Both ways in which a promise reports its progress.
      upload: fromPromise(async ({ input, system, signal }) => {
        await world.promise('half', signal);
        input.parent.send({ type: 'reading', value: 'half' });
        system.get('peak').send({ type: 'raise' });
        return world.promise('whole', signal);
      }),
      peak: fromTransition(
        (state) => ({ ...state, level: state.level + 1 }),
        ({ input }) => ({ level: input }),
      ),
    },
  }).createMachine({
    context: { notes: [] },
    initial: 'off',
    invoke: { id: 'peak', src: 'peak', systemId: 'peak', input: 3 },
    on: {
      reading: { actions: note(({ event }) => event.value) },
      look: { actions: note(({ system }) => system.get('peak').getSnapshot().context) },
      rest: '.off',
    },
    states: {
      off: { on: { listen: 'on', upload: 'uploading', probe: 'probing' } },
      on: {
        invoke: [
          {
            ...outcomes('values'),
            onSnapshot: { actions: note(({ event }) => event.snapshot.context) },
          },
          outcomes('events'),
          { id: 'socket', src: 'socket', input: 'socket' },
        ],
        on: {
          probe: { actions: forwardTo('socket') },
          upload: { actions: sendTo('socket', { type: 'late' }, { id: 'late', delay: 290 }) },
          listen: { actions: cancel('late') },
        },
      },
      uploading: {
        invoke: {
          ...outcomes('upload'),
          input: ({ self }) => ({ parent: self }),
          onDone: { target: 'off', actions: note(({ event }) => event.output) },
        },
      },
      probing: { invoke: outcomes('faulty') },
    },
  });

  const stage = setup({ actors: { work } }).createMachine({
    context: ({ input }) => input,
    initial: 'busy',
    output: ({ context }) => `${context.name} is built`,
    states: {
      busy: {
        entry: sendTo(({ context }) => context.top, { type: 'progress' }),
        invoke: { src: 'work', input: ({ context }) => context.name, onDone: 'cooling' },
      },
      cooling: { after: { 230: 'over' } },
      over: { type: 'final' },
    },
  });
  const build = setup({ actors: { stage } }).createMachine({
    context: ({ input }) => ({ top: input }),
    initial: 'staging',
    output: ({ context }) => context.result,
    states: {
      staging: {
        invoke: {
          src: 'stage',
          input: ({ context }) => ({ name: 'stage', top: context.top }),
          onDone: { target: 'signing', actions: assign({ result: ({ event }) => event.output }) },
        },
      },
      signing: { entry: sendParent({ type: 'progress' }, { delay: 70 }), on: { sign: 'over' } },
      over: { type: 'final' },
    },
  });
  const instant = createMachine({
    initial: 'over',
    states: { over: { type: 'final' } },
    output: 1,
  });
  /** Grandchildren, their outputs and errors, and actors that are spawned in numbers. */
  const pipeline = setup({ actors: { build, work } }).createMachine({
    context: ({ spawn }) => ({ notes: [], n: 0, refs: [spawn(instant, { id: 'first' })] }),
    initial: 'idle',
    on: {
      progress: { actions: note(() => 'progress') },
      fan: {
        actions: enqueueActions(({ context: { n }, enqueue, check }) => {
          enqueue.assign({ n: n + 1 });
          const inline = fromPromise(({ signal }) => world.promise(`inline ${n}`, signal));
          if (check(stateIn('idle'))) enqueue.spawnChild(inline, { id: `p${n}` });
          else enqueue.spawnChild('work', { id: `p${n}`, input: `named ${n}`, syncSnapshot: true });
        }),
      },
      drop: { actions: stopChild(({ context }) => `p${context.n - 1}`) },
      flash: { actions: spawnChild(instant, { id: 'flash' }) },
      look: { actions: note(({ self }) => Object.keys(self.getSnapshot().children).sort()) },
      'xstate.snapshot.*': { actions: note(({ event }) => event.snapshot.status) },
      'xstate.done.actor.*': { actions: note(({ event }) => [event.actorId, event.output]) },
      'xstate.error.actor.*': { actions: note(({ event }) => [event.actorId, event.error]) },
    },
    states: {
      idle: { on: { build: 'building' } },
      building: {
        on: { sign: { actions: forwardTo('build') } },
        invoke: {
          id: 'build',
          src: 'build',
          input: ({ self }) => self,
          onSnapshot: { actions: note(({ event }) => event.snapshot.matches('signing')) },
          onDone: { target: 'idle', actions: note(({ event }) => event.output) },
          onError: { target: 'idle', actions: note(({ event }) => event.error) },
        },
      },
    },
  });

  /** It asks `account`, which is an instance of its own, and is answered through its reference. */
  const customer = createMachine({
    context: { notes: [] },
    initial: 'idle',
    on: { balance: { actions: note(({ event }) => event.left) } },
    states: {
      idle: {
        on: {
          buy: 'asking',
          subscribe: {
            actions: sendTo(
              () => world.account,
              ({ self }) => ({ type: 'debit', replyTo: self }),
              { id: 'fee', delay: 410 },
            ),
          },
          unsubscribe: { actions: cancel('fee') },
        },
      },
      asking: {
        entry: sendTo(
          () => world.account,
          ({ self }) => ({ type: 'debit', replyTo: self }),
        ),
        after: { 150: 'idle' },
      },
    },
  });
  const account = createMachine({
    context: { left: 100 },
    on: {
      debit: {
        actions: [
          assign({ left: ({ context }) => context.left - 1 }),
          sendTo(
            ({ event }) => event.replyTo,
            ({ context }) => ({ type: 'balance', left: context.left }),
          ),
        ],
      },
    },
  });
  return { loan, monitor, pipeline, customer, account };
}

export const WORKFLOW_EVENTS = {
  loan: ['edit.amount', 'vouch', 'submit', 'submit', 'withdraw'],
  monitor: ['listen', 'listen', 'upload', 'upload', 'probe', 'look', 'rest'],
  pipeline: ['build', 'build', 'sign', 'fan', 'drop', 'flash', 'look'],
  customer: ['buy', 'subscribe', 'unsubscribe'],
};
