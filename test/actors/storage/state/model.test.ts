import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeyIndex } from '../../../../actors/storage/state/key-index.ts';
import {
  levelBackend,
  memoryBackend,
  StateStore,
} from '../../../../actors/storage/state/state-store.ts';
import {
  bytesOf,
  checkpointAt,
  contentsOf,
  identity,
  newStore,
  scratchDirectory,
  textOf,
} from './fixtures.ts';

// The last three sort differently in UTF-8 and in UTF-16.
const key = fc.string({
  unit: fc.constantFrom('a', '\0', '\u00ff', '\ufeff', '\uffff', '😀'),
  maxLength: 2,
});
const value = fc.tuple(fc.constantFrom(0, 1, 9, 70, 70, 300, 8000, 8000, 100_000), fc.nat(99));
const action = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields });
const { change } = fc.letrec((tie) => ({
  change: fc.oneof(
    { maxDepth: 2 },
    { weight: 3, arbitrary: action('put', { key, value }) },
    action('get', { key }),
    action('delete', { key }),
    { weight: 2, arbitrary: action('append', { value }) },
    action('retire', { key }),
    action('truncate', { count: fc.integer({ min: -1, max: 4 }) }),
    {
      weight: 2,
      arbitrary: action('command', {
        changes: fc.array(tie('change'), { maxLength: 6 }),
        throws: fc.boolean(),
      }),
    },
  ),
}));
const step = fc.oneof(
  { weight: 14, arbitrary: change },
  { weight: 3, arbitrary: action('save') },
  { weight: 2, arbitrary: action('settle') },
  action('reopen'),
  action('install'),
);

const copyOf = (model) => ({ ...model, map: new Map(model.map), journal: [...model.journal] });

function apply(store, model, change) {
  const bytes = change.value && bytesOf(...change.value);
  if (change.type === 'put') {
    store.put(change.key, bytes);
    model.map.set(change.key, textOf(bytes));
  } else if (change.type === 'get') {
    expect(textOf(store.get(change.key))).toBe(model.map.get(change.key));
  } else if (change.type === 'delete') {
    store.delete(change.key);
    model.map.delete(change.key);
  } else if (change.type === 'append') {
    expect(store.journal.append(bytes)).toBe(model.first + model.journal.length);
    model.journal.push(textOf(bytes));
  } else if (change.type === 'retire') {
    // The very array that was read, whose checksum the store already knows.
    const value = store.get(change.key);
    if (value) store.journal.append(value);
    if (value) model.journal.push(textOf(value));
  } else if (change.type === 'truncate') {
    store.journal.truncate(model.first + change.count);
    model.first += model.journal.splice(0, change.count).length;
  } else {
    const before = copyOf(model);
    const refusal = new Error('refused');
    try {
      store.atomically(() => {
        for (const inner of change.changes) apply(store, model, inner);
        if (change.throws) throw refusal;
      });
    } catch (error) {
      if (error !== refusal) throw error;
      Object.assign(model, before);
      expect(store.digest).toBe(before.digest);
    }
  }
  model.digest = store.digest;
}

function expectEqual(store, { map, journal, first, digest }) {
  const entries = [...map.keys()].sort().map((key) => [key, map.get(key)]);
  const totals = {
    size: map.size,
    bytes: entries.flat().join('').length,
    first,
    next: first + journal.length,
    journalBytes: journal.join('').length,
  };
  expect(contentsOf(store)).toEqual({ entries, journal, totals, digest });
}

async function run(backend, steps, cacheBytes) {
  let store = await newStore(backend, identity, { cacheBytes });
  let model = { map: new Map(), journal: [], first: 0, digest: 0, lastExecuted: 0 };
  let saved = copyOf(model);
  let saving;
  for (const step of [...steps, { type: 'save' }, { type: 'reopen' }]) {
    if (['save', 'settle', 'reopen', 'install'].includes(step.type)) await saving;
    if (step.type === 'save') {
      saving = store.save(checkpointAt(++model.lastExecuted));
      saved = copyOf(model);
    } else if (step.type === 'settle') {
      expectEqual(store, model);
    } else if (step.type === 'reopen') {
      expectEqual(store, model);
      await store.close();
      const opened = await StateStore.open(backend, { identity, cacheBytes });
      expect(opened.checkpoint).toEqual(checkpointAt(saved.lastExecuted));
      store = opened.store;
      model = copyOf(saved);
    } else if (step.type === 'install') {
      const stager = store.stage();
      for await (const chunk of store.snapshot()) await stager.write(chunk);
      expect(store.install(stager)).toEqual(checkpointAt(saved.lastExecuted));
      model = copyOf(saved);
    } else {
      apply(store, model, step);
    }
    expect(store.cachedBytes).toBeLessThanOrEqual(cacheBytes);
  }
  expectEqual(store, model);
  await store.close();
}

const steps = fc.array(step, { maxLength: 60, size: 'max' });
const cacheBytes = fc.constantFrom(0, 70_000, 1e6);

test('in memory, the store behaves as a map and a list', async () => {
  await fc.assert(
    fc.asyncProperty(steps, cacheBytes, (steps, cache) => run(memoryBackend(), steps, cache)),
    { seed: 1, numRuns: 200 },
  );
});

test('on LevelDB, the store behaves as a map and a list', async () => {
  const directory = scratchDirectory();
  let count = 0;
  await fc.assert(
    fc.asyncProperty(steps, cacheBytes, (steps, cache) =>
      run(levelBackend(join(directory, String(count++))), steps, cache),
    ),
    { seed: 2, numRuns: 12 },
  );
});

test('the key index lists and counts as a sorted list does, through splits and merges', () => {
  const bound = fc.option(key, { nil: undefined });
  fc.assert(
    fc.property(
      fc.array(fc.tuple(key, key, bound), { maxLength: 120, size: 'max' }),
      fc.constantFrom(2, 8),
      (steps, maxLeafKeys) => {
        const index = new KeyIndex(maxLeafKeys);
        const model = new Set<string>();
        // The second pass toggles every key again, which ends with an empty index.
        for (const [key, from, to] of [...steps, ...steps]) {
          if (model.delete(key)) index.remove(key);
          else if (model.add(key)) index.add(key);
          const inside = [...model].filter((k) => k >= from && (to === undefined || k < to)).sort();
          const ascending = [...index.range(from, to, false)];
          const descending = [...index.range(from, to, true)];
          expect(JSON.stringify([ascending, descending.reverse(), index.count(from, to)])).toBe(
            JSON.stringify([inside, inside, inside.length]),
          );
        }
      },
    ),
    { seed: 3, numRuns: 40 },
  );
});
