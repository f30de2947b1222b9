import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { COPY_STEP_BYTES, Ranges } from '../../../actors/ranges/ranges.ts';
import { entryOf, keyOf } from '../../../machines/state/kv/record.ts';
import { ALL, openKv } from '../../machines/state/kv/harness.ts';

const KiB = 1024;
const plain = ({ value, ...entry }) => ({ ...entry, value: `${value.length} ${value.at(-1)}` });

/** Reads it to the end, and calls `between` wherever other work could run. */
function drain(range, between = () => {}) {
  const entries = [];
  const reading = range.read((borrowed) => {
    const record = borrowed.view();
    entries.push(plain(entryOf(keyOf(record), record, range.keysOnly)));
  });
  let read = reading.next();
  for (; !read.done; read = reading.next()) between();
  const more = read.value;
  between();
  const steps = range.count();
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return { revision: range.revision, entries, more, count: step.value };
    between();
  }
}

async function start(options = {}) {
  const kv = await openKv(options);
  kv.store.upgrade(2);
  const ranges = new Ranges(kv.store);
  const put = (key, bytes, last = 0) =>
    kv.apply({ op: 'put', key, value: new Uint8Array(bytes).fill(last, -1) });
  const compact = () => kv.apply({ op: 'autoCompact', revision: kv.status().revision });
  return { kv, ranges, put, compact };
}

const key = fc.constantFrom(...'abcdefghij');
const put = fc.tuple(fc.constant('put'), key, fc.constantFrom(1, 200 * KiB), fc.nat(3));
const change = fc.oneof(
  { weight: 5, arbitrary: put },
  { weight: 1, arbitrary: fc.tuple(fc.constant('delete'), key, fc.option(key, { nil: '' })) },
);
const upkeep = fc.tuple(fc.constantFrom('compact', 'undone'));
const options = fc.record(
  {
    key,
    limit: fc.nat(6),
    sortBy: fc.constantFrom('key', 'version', 'createRevision', 'modRevision', 'value'),
    descending: fc.boolean(),
    keysOnly: fc.boolean(),
    countOnly: fc.constantFrom(false, false, false, true),
    minModRevision: fc.nat(8),
  },
  { requiredKeys: [] },
);

test("a range gives the machine's answer, twice, whatever is written and compacted meanwhile", async () => {
  const property = fc.asyncProperty(
    fc.array(change, { minLength: 12, maxLength: 25 }),
    fc.array(fc.tuple(options, fc.nat(6)), { minLength: 1, maxLength: 3 }),
    fc.array(fc.oneof(change, upkeep), { minLength: 10, maxLength: 30 }),
    async (before, reads, meanwhile) => {
      const { kv, ranges, put, compact } = await start();
      function undone() {
        put('e', 1);
        put('f', 1);
        compact();
        throw new Error('undo');
      }
      function run([op, ...args] = []) {
        if (op === 'put') put(...args);
        if (op === 'delete') kv.apply({ op, key: args[0], end: args[1] });
        if (op === 'compact') compact();
        if (op === 'undone') expect(() => kv.store.atomically(undone)).toThrow('undo');
      }
      before.forEach(run);
      const opened = reads.map(([chosen, back]) => {
        const revision = Math.max(1, kv.status().revision - back);
        const request = { op: 'range', ...ALL, ...chosen, revision };
        const { entries, ...rest } = kv.query({ ...request, whole: true });
        return { range: ranges.open(request), expected: { ...rest, entries: entries.map(plain) } };
      });
      const rest = [...meanwhile];
      for (const { range, expected } of opened) {
        expect(drain(range, () => rest.splice(0, 3).forEach(run))).toEqual(expected);
        expect(drain(range, () => run(rest.shift()))).toEqual(expected);
        range.close();
      }
    },
  );
  await fc.assert(property, { numRuns: 30 });
});

test('it outlasts the compaction of a large delete, and then frees its file', async () => {
  const { kv, ranges, put, compact } = await start();
  for (let n = 0; n < 5000; n++) put(`k${n}`, 1);
  const range = ranges.open({ op: 'range', ...ALL, sortBy: 'modRevision', descending: true });
  const scratch = vi.spyOn(kv.store, 'scratch');
  kv.apply({ op: 'delete', ...ALL });
  put('k7', 2);
  compact();
  const close = vi.spyOn(scratch.mock.results[0].value, 'close');
  const { entries, count } = drain(range);
  expect(entries.map(({ key }) => key).join()).toBe(
    Array.from({ length: count }, (_, n) => `k${4999 - n}`).join(),
  );
  range.close();
  expect([count, close.mock.calls.length]).toEqual([5000, 1]);
});

/** Compacts the delete of three steps' worth of records, under ranges that have yet to read them. */
async function overtake(requests) {
  const { kv, ranges, put, compact } = await start({ cacheBytes: 0 });
  for (let n = 0; n < 120; n++) put(`k${n}`, COPY_STEP_BYTES / 40, n);
  const opened = requests.map((request) => ranges.open({ op: 'range', ...ALL, ...request }));
  const expected = requests.map((request) => {
    const { entries, ...rest } = kv.query({ op: 'range', ...ALL, ...request, whole: true });
    return { ...rest, entries: entries.map(plain) };
  });
  kv.apply({ op: 'delete', key: 'k', end: 'k5' });
  await kv.save();
  kv.apply({ op: 'delete', ...ALL });
  put('k7', 2);
  const reads = vi.spyOn(kv.store.journal, 'retainedAt');
  compact();
  return { kv, put, compact, opened, expected, reads };
}

test('a large compaction is copied in steps, across saves and further compactions', async () => {
  const requests = [{ key: 'k3' }, { sortBy: 'value', descending: true }];
  const { kv, put, compact, opened, expected, reads } = await overtake(requests);
  const readsByStep = [reads.mock.calls.length];
  reads.mockClear();
  await kv.save();
  const between = () => {
    readsByStep.push(reads.mock.calls.length);
    put('k9', 3);
    if (readsByStep.length % 2 === 1) compact();
    reads.mockClear();
  };
  expect(opened.map((range) => drain(range, between))).toEqual(expected);
  expect(Math.max(...readsByStep)).toBe(40);
  expect(kv.store.oldestRetained).toBe(kv.store.journal.first);
});

test('what is retained for a range goes with it, and is no part of the state', async () => {
  const [bare, closed, open] = [await overtake([]), await overtake([{}]), await overtake([{}])];
  const stateOf = ({ digest, journal }) => [digest, journal.first, journal.next, journal.bytes];
  async function snapshotBytes({ store, save }) {
    await save();
    let bytes = 0;
    for await (const chunk of store.snapshot()) bytes += chunk.length;
    return bytes;
  }
  expect(await snapshotBytes(closed.kv)).toBeGreaterThan(COPY_STEP_BYTES);
  expect(() => closed.kv.store.journal.at(closed.kv.store.oldestRetained)).toThrow(RangeError);
  closed.opened[0].close();
  expect(await snapshotBytes(closed.kv)).toBeLessThan(COPY_STEP_BYTES / 10);

  const restarted = await open.kv.restart();
  open.opened[0].close();
  expect(stateOf(restarted.store)).toEqual(stateOf(bare.kv.store));
  expect(await snapshotBytes(restarted)).toBeLessThan(COPY_STEP_BYTES / 10);
  expect((await restarted.restart()).keys()).toEqual(['k7']);
});

test('open ranges leave no trace in the digest, even when their scratch file fails', async () => {
  const digests = [];
  for (const fate of ['absent', 'kept', 'lost']) {
    const { kv, ranges, put, compact } = await start();
    put('a', 1);
    const range = fate !== 'absent' && ranges.open({ op: 'range', ...ALL });
    if (fate === 'lost') {
      vi.spyOn(kv.store, 'scratch').mockImplementation(() => {
        throw new Error('no space');
      });
    }
    put('a', 2);
    put('a', 3);
    compact();
    digests.push(kv.store.digest);
    if (fate === 'lost') expect(() => drain(range)).toThrow(/no space/);
  }
  expect(new Set(digests).size).toBe(1);
});

test('the later pages of a list are counted without reading the history since its revision', async () => {
  const { kv, ranges, put } = await start();
  for (let n = 0; n < 9; n++) put(`k${n}`, 1);
  const page = { op: 'range', ...ALL, limit: 3, revision: kv.status().revision };
  drain(ranges.open(page));
  for (let n = 0; n < 20; n++) put(`z${n}`, 1);
  const range = ranges.open({ ...page, key: 'k2\0' });
  const at = vi.spyOn(kv.store.journal, 'at');
  expect(drain(range)).toMatchObject({ count: 6, more: true });
  expect(at).not.toHaveBeenCalled();
});
