/** Versions of an order's chart, on a lone simulated peer. */
import { createMachine } from 'xstate';
import { durableActors } from '../../../../machines/state/durable/index.ts';
import { unpack } from '../../../../machines/state/durable/values.ts';
import { carrying, running } from '../../../actors/user-machine/deploys.ts';

export const version = (machineVersion, order, migrate?) =>
  durableActors({ order }, { machineVersion, migrate: migrate && { order: migrate } });

export async function open(first) {
  const peers = await running(carrying(first), 1);
  const name = 'order';
  const ask = (type, fields?) => peers.read({ type, name, ...fields });
  return {
    ...peers,
    ask,
    begin: (key, input?) => peers.submit({ type: 'start', name, key, input }),
    send: (key, type) => peers.submit({ type: 'send', name, key, event: { type } }),
    get: async (key) => unpack((await ask('get', { key })).snapshot),
  };
}

export const euros = createMachine({
  context: ({ input }) => ({ euros: input }),
  initial: 'open',
  states: { open: { on: { pay: 'paid' } }, paid: {} },
});
export const cents = createMachine({
  context: ({ input }) => ({ cents: input }),
  initial: 'small',
  states: { small: { on: { pay: 'paid' } }, large: { on: { pay: 'paid' } }, paid: {} },
});
