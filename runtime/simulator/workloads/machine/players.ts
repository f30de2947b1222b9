/** Durable actors that send each other numbered events, and race an invoked promise against a delay. */
import { assign, enqueueActions, fromPromise, setup } from 'xstate';
import {
  type DurableActors,
  durableActors,
  instance,
} from '../../../../machines/state/durable/durable-actors.ts';

export const PLAYERS = ['a', 'b', 'c'];
const PATIENCE_MS = 400;

export interface Player {
  readonly key: string;
  /** By the other's key: how many events it has sent, and the numbers of those that it got. */
  readonly sent: Readonly<Record<string, number>>;
  readonly got: Readonly<Record<string, readonly number[]>>;
  /** The version that made it, and one more for each migration. */
  readonly version: number;
}

export type PlayerEvent = { readonly to: string; readonly hops: number } & (
  | { readonly type: 'serve' }
  | { readonly type: 'ball'; readonly from: string; readonly n: number }
);

export function playersOf(version: number): DurableActors {
  const player = setup({
    types: {} as { context: Player; events: PlayerEvent; input: string },
    actors: { work: fromPromise(async () => 'done') },
    actions: {
      // Two in one step, so that nothing but their order tells them apart.
      pass: enqueueActions(({ context: { key, sent }, event: { to, hops }, enqueue }) => {
        if (hops === 0) return;
        const first = sent[to] ?? 0;
        for (const n of [first, first + 1]) {
          const ball = { type: 'ball', from: key, n, to: key, hops: n === first ? hops - 1 : 0 };
          enqueue.sendTo(instance('player', to, { input: to }), ball);
        }
        enqueue.assign({ sent: { ...sent, [to]: first + 2 } });
      }),
      note: assign(({ context: { got }, event }) =>
        event.type === 'ball'
          ? { got: { ...got, [event.from]: [...(got[event.from] ?? []), event.n] } }
          : {},
      ),
      cheer: () => {},
    },
  }).createMachine({
    context: ({ input }) => ({ key: input, sent: {}, got: {}, version }),
    on: {
      serve: { target: '.working', actions: ['pass', 'cheer'] },
      ball: { actions: ['note', 'pass'] },
    },
    initial: 'idle',
    states: {
      idle: {},
      working: { invoke: { src: 'work', onDone: 'idle' }, after: { [PATIENCE_MS]: 'idle' } },
    },
  });
  return durableActors(
    { player },
    {
      machineVersion: version,
      migrate: {
        player: ({ context }) => ({ context: { ...context, version: context.version + 1 } }),
      },
    },
  );
}
