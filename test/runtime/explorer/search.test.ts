import { expect, test } from 'vitest';
import { describeLimit, Search } from '../../../runtime/explorer/search.ts';

/** States are numbers. `moves` gives, by name, the number or the error that each move leads to. */
function searchOf(moves, options = {}) {
  const expand = ([state], visit) => {
    for (const [name, next] of Object.entries(moves(state))) {
      visit(name, next instanceof Error ? next : Int32Array.of(next));
    }
  };
  return new Search({ first: Int32Array.of(0), expand }, options);
}

const ring = (size) => (state) => ({ on: (state + 1) % size });
const endless = (state) => ({ on: state + 1 });

test('it counts each state once, however many ways lead to it', async () => {
  const search = searchOf((n) => ({ add: (n + 1) % 5000, double: (2 * n) % 5000 }));
  expect(await search.run()).toBe('finished');
  expect(search.progress).toMatchObject({ states: 5000, waiting: 0 });
});

test('a fault comes with a shortest way to it', async () => {
  const fault = new Error('ten');
  const to = (n) => (n === 10 ? fault : n);
  const search = searchOf((n) => ({ add: to(n + 1), double: to(2 * n) }));
  expect(await search.run()).toBe('fault');
  expect(search.counterexample).toEqual({
    fault,
    moves: ['add', 'add', 'double', 'add', 'double'],
  });
});

test('a limit stops only a search that goes beyond it', async () => {
  expect(await searchOf(ring(10), { maxStates: 10, maxDepth: 9 }).run()).toBe('finished');
  expect(await searchOf(ring(11), { maxStates: 10 }).run()).toBe('maxStates');
  const deep = searchOf(ring(11), { maxDepth: 9 });
  expect(await deep.run()).toBe('maxDepth');
  expect(describeLimit('maxDepth', deep.progress)).toMatch(/10 states, depth 9.*within 9 steps/);
  expect(await searchOf(endless, { maxMemoryBytes: 1 }).run()).toBe('memory');
});

test('it reports progress, and a signal ends it', async () => {
  const stop = new AbortController();
  const onProgress = ({ states }) => stop.abort(new Error(`stopped at ${states}`));
  const search = searchOf(endless, { signal: stop.signal, onProgress });
  await expect(search.run()).rejects.toThrow(/stopped at \d+/);
});

test('the edges show the states from which a goal cannot be reached', async () => {
  const edges = [{ a: 1, b: 2 }, { back: 0, end: 5 }, { c: 3 }, { d: 4 }, { e: 3 }, {}];
  const search = searchOf((n) => edges[n], { keepsEdges: true });
  await search.run();
  const named = (state) => search.table.rowOf(state)[0];
  const stuck = search.graph.unableToReach((state) => named(state) === 5);
  expect(stuck.map(named)).toEqual([2, 3, 4]);
  expect(search.pathTo(stuck[1])).toEqual(['b', 'c']);
});

test('no state is called stuck because the search stopped short of its goal', async () => {
  const search = searchOf(endless, { keepsEdges: true, maxStates: 3000 });
  await search.run();
  expect(search.graph.unableToReach(() => false)).toEqual([]);
});
