import { expect, test } from 'vitest';
import { applyMutant, applyProbes, findMutants } from './mutants.ts';
import { plan } from './plan.ts';
import { sample } from './sample.ts';

const mutate = (source: string) =>
  findMutants('a.ts', source).map((mutant) => applyMutant(source, mutant));

test.each([
  ['x = (a) >= b;', ['{}', 'x = (a) <= b;', 'x = (a) > b;']],
  ['const é = a === b;', ['const é = a !== b;']],
  ['const x = Math.min(a + 1);', ['const x = Math.max(a + 1);', 'const x = Math.min(a - 1);']],
  ['const x = a ? 1 : 2;', ['const x = (a, true) ? 1 : 2;', 'const x = (a, false) ? 1 : 2;']],
  ['const x = a || b;', ['const x = (a, false) || b;', 'const x = a || (b, false);']],
  ['const x = { sync: true };', ['const x = { sync: false };']],
  ['while (a) await sync();', ['while (a) {}']],
  ["type T = true; invariant(a < b); throw new Error(a ? 'b' : 'c' + d);", []],
])('the mutants of %s', (source, expected) => {
  expect(mutate(source)).toEqual(expected);
});

test('a guard that always holds keeps its name', () => {
  const [mutated] = mutate('const guard = when(isStale);');
  const guard = new Function('when', 'isStale', `${mutated} return guard;`)(
    (predicate) => predicate,
    function isStale() {},
  );
  expect([guard(), guard.name]).toEqual([true, 'isStale']);
});

test('keys are distinct, and outlast edits elsewhere', () => {
  const source = 'function f() { send(); send(); }';
  const keysOf = (text: string) => findMutants('a.ts', text).map(({ key }) => key);
  expect(keysOf(source)).toEqual([
    'a.ts | f | send(); | dropped',
    'a.ts | f | send(); | dropped | 2',
  ]);
  expect(keysOf(`function g() {\n  send();\n}\n${source}`).slice(1)).toEqual(keysOf(source));
});

test('probes nest, and change no result', () => {
  const source = 'function f(a, b) { if (a < b && b) a = Math.max(a + 1, b); return a; }';
  const mutants = findMutants('a.ts', source);
  const seen = new Set();
  const note = (mutant, ...rest) => seen.add(mutant) && rest.at(-1);
  const probe = { reach: note, unless: note, left: note, right: note };
  const f = new Function('mutationProbe', `return ${applyProbes('a.ts', source, mutants)}`)(probe);
  expect([f(1, 5), f(5, 1), seen.size]).toEqual([5, 5, mutants.length]);
});

test('a seed fixes the sample, and each area gets its share', () => {
  const keys = ['machines/paxos/', 'actors/storage/', 'runtime/'].flatMap((folder) =>
    Array.from({ length: 50 }, (_, at) => `${folder}${at}`),
  );
  const chosen = sample(keys, 1, 10);
  expect(chosen.map((key) => key[0]).sort()).toEqual([...'aaammmm']);
  expect(sample(keys.toReversed(), 1, 10)).toEqual(chosen);
  expect(sample(keys, 2, 10)).not.toEqual(chosen);
});

test('only tests that reach a mutant run, the nearest first', () => {
  const baseline = (...reached: number[]) => ({
    hash: '',
    startMs: 500,
    tests: [{ id: 'a', cpuMs: 100, reached }],
  });
  const checks = plan('actors/gateway/linger.ts', 7, {
    'test/runtime/client.test.ts': baseline(7),
    'test/actors/gateway/linger.test.ts': baseline(6),
    'test/actors/gateway/gateway.test.ts': baseline(6, 7),
  });
  expect(checks.map(({ file }) => file)).toEqual([
    'test/actors/gateway/gateway.test.ts',
    'test/runtime/client.test.ts',
  ]);
});
