import { expect, test, vi } from 'vitest';
import { createActor, SimulatedClock } from 'xstate';
import { Dice } from '../../../../runtime/simulator/world/random.ts';
import { chartsFor, EVENTS } from './charts.ts';
import { openActors, turn } from './harness.ts';

// XState warns of each event for a child that has ended.
vi.spyOn(console, 'warn').mockImplementation(() => {});

function newWorld() {
  const pending = new Map();
  const promise = (name, signal) =>
    new Promise((resolve, reject) => {
      const own = { resolve, reject };
      pending.set(name, own);
      signal.addEventListener('abort', () => pending.get(name) === own && pending.delete(name));
    });
  return { did: [], pending, promise };
}

const gist = ({ value, status, output, error, tags, context }, world) => ({
  value,
  status,
  output,
  error,
  tags: [...tags].sort(),
  context: { ...context, refs: context.refs?.length },
  did: world.did,
  pending: [...world.pending.keys()].sort(),
});

test.each(Object.keys(EVENTS))('%s reaches the states that createActor does', async (name) => {
  for (let seed = 1; seed <= Number(process.env.SEEDS ?? 4); seed++) {
    const dice = new Dice(seed);
    const worlds = [newWorld(), newWorld()];
    const clock = new SimulatedClock();
    const live = createActor(chartsFor(worlds[0])[name], { clock });
    live.subscribe({ error() {} });
    live.start();
    const durable = await openActors({ [name]: chartsFor(worlds[1])[name] });
    durable.start();
    for (let move = 0; move < 40; move++) {
      await durable.settle();
      const wanted = gist(live.getSnapshot(), worlds[0]);
      expect(gist(durable.get(), worlds[1]), `seed ${seed}, move ${move}`).toEqual(wanted);
      if (wanted.status !== 'active') break;
      if (wanted.pending.length > 0 && dice.chance(0.3)) {
        const promise = dice.pick(wanted.pending);
        const error = dice.pick([
          undefined,
          { plain: 1 },
          Object.assign(new RangeError('no'), { code: 7 }),
        ]);
        for (const { pending } of worlds) {
          pending.get(promise)[error ? 'reject' : 'resolve'](error);
          pending.delete(promise);
        }
      } else if (dice.chance(0.35)) {
        const durationMs = dice.integer(1, 600);
        for (let ms = 0; ms < durationMs; ms++) clock.increment(1);
        await durable.pass(durationMs);
      } else {
        const event = { type: dice.pick(EVENTS[name]) };
        live.send(event);
        expect(durable.send(event).threw).toBeUndefined();
      }
      await turn();
    }
  }
});
