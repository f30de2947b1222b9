/** Runs a chart as a durable actor and under XState's `createActor`, side by side. */
import { expect } from 'vitest';
import { instance } from '../../../../machines/state/durable/index.ts';
import { Dice } from '../../../../runtime/simulator/world/random.ts';
import { chartsFor, EVENTS } from './charts.ts';
import { openActors, turn } from './harness.ts';
import { WORKFLOW_EVENTS, workflowsFor } from './workflows.ts';

export const ALL_EVENTS = { ...EVENTS, ...WORKFLOW_EVENTS };

export function newWorld(xstate) {
  const pending = new Map();
  const promise = (name, signal) =>
    new Promise((resolve, reject) => {
      const own = { resolve, reject };
      pending.set(name, own);
      signal.addEventListener('abort', () => pending.get(name) === own && pending.delete(name));
    });
  const world = { did: [], pending, promise };
  return Object.assign(world, {
    charts: { ...chartsFor(world, xstate), ...workflowsFor(world, xstate) },
  });
}

const gist = ({ value, status, output, error, tags, context }, world, emitted) => ({
  value,
  status,
  output,
  error,
  tags: [...tags].sort(),
  context: { ...context, refs: context.refs?.length },
  emitted,
  did: world.did,
  pending: [...world.pending.keys()].sort(),
});

/** Gives both the same events, results and time, compares them after each, and notes the states. */
export async function compare(xstate, name, seed, reached = new Set()) {
  const dice = new Dice(seed);
  const worlds = [newWorld(xstate), newWorld(xstate)];
  const clock = new xstate.SimulatedClock();
  worlds[0].account = xstate.createActor(worlds[0].charts.account).start();
  worlds[1].account = instance('account', 'a', {});
  const emitted = [];
  const inspect = ({ type, snapshot }) => {
    if (type === '@xstate.microstep' || type === '@xstate.snapshot')
      for (const { id } of snapshot._nodes ?? []) reached.add(id);
  };
  const live = xstate.createActor(worlds[0].charts[name], { clock, inspect, logger() {} });
  live.subscribe({ error() {} });
  live.on('*', (event) => emitted.push(event));
  live.start();
  const { [name]: chart, account } = worlds[1].charts;
  const durable = await openActors({ [name]: chart, account });
  durable.start();
  for (let move = 0; move < 60; move++) {
    await turn();
    clock.increment(0);
    await durable.settle();
    await durable.pass(0);
    const wanted = gist(live.getSnapshot(), worlds[0], emitted);
    // XState leaves the actors of one that has failed running.
    if (wanted.status === 'error') wanted.pending = [];
    const found = gist(durable.get(), worlds[1], durable.emitted());
    expect(found, `seed ${seed}, move ${move}`).toEqual(wanted);
    if (wanted.status !== 'active') break;
    if (wanted.pending.length > 0 && dice.chance(0.4)) {
      const promise = dice.pick(wanted.pending);
      const error =
        dice.chance(0.35) &&
        dice.pick([{ plain: 1 }, Object.assign(new RangeError('no'), { code: 7 })]);
      for (const { pending } of worlds) {
        pending.get(promise)[error ? 'reject' : 'resolve'](error || new Date(move));
        pending.delete(promise);
      }
    } else if (dice.chance(0.35)) {
      const durationMs = dice.integer(1, 600);
      for (let ms = 0; ms < durationMs; ms++) clock.increment(1);
      await durable.pass(durationMs);
    } else {
      const event = { type: dice.pick(ALL_EVENTS[name]) };
      live.send(event);
      expect(durable.send(event).threw).toBeUndefined();
    }
  }
  expect(durable.failures()).toEqual([]);
}
