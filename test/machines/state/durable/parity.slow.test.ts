import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import * as ownXState from 'xstate';
import { statesOf } from '../../../../machines/state/durable/logic.ts';
import { ALL_EVENTS, compare, newWorld } from './parity.ts';

const SEEDS = Number(process.env.SEEDS ?? 4);

// XState warns of each event for a child that has ended, and binds its logger as it loads.
vi.hoisted(() => {
  for (const method of ['log', 'warn']) vi.spyOn(console, method).mockImplementation(() => {});
});

/**
 * XState's two builds share no code, so the one that Quorate has not loaded stands for the user's.
 * XSTATE may give the path of another release.
 */
function secondCopy() {
  const require = createRequire(import.meta.url);
  if (process.env.XSTATE) return require(process.env.XSTATE);
  return ['xstate.cjs.js', 'xstate.development.cjs.js']
    .map((file) => require(join(dirname(require.resolve('xstate')), file)))
    .find(({ Actor }) => Actor !== ownXState.Actor);
}

describe.each([
  ["Quorate's XState", ownXState],
  ['a second copy of XState', secondCopy()],
])('made with %s', (_, xstate) => {
  test.each(Object.keys(ALL_EVENTS))('%s keeps to createActor in all its states', async (name) => {
    const states = statesOf(newWorld(xstate).charts[name].root);
    const reached = new Set();
    const missed = () =>
      states.filter(({ id, type }) => type !== 'history' && !reached.has(id)).map(({ id }) => id);
    for (let seed = 1; seed <= SEEDS || (seed <= 20 && missed().length > 0); seed++) {
      await compare(xstate, name, seed, reached);
    }
    expect(missed()).toEqual([]);
  });
});
