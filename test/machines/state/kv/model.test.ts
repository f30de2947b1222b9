import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { checkCommand, isReadOnly } from '../../../../machines/state/kv/machine.ts';
import { ALL, bytes, openKv, outcome } from './harness.ts';
import { Model } from './model.ts';

// Small deletes take the path of large ones.
vi.mock('../../../../machines/state/kv/runs.ts', async (original) => ({
  ...(await original()),
  makesRun: (store, keys) => store.featureLevel > 1 && keys > 1,
}));

const LEASES = [1, -5, 2n ** 63n - 1n];

const rarely = (arbitrary) =>
  fc.oneof({ weight: 5, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });
const key = fc.constantFrom('a', 'b', 'a\0', 'ab', 'c', '\0', '\xff', '\xff\xff');
const end = fc.oneof(fc.constant(undefined), fc.constant('\0'), key);
const value = fc.constantFrom('', 'x', 'xy', '\xff', 'z'.repeat(70)).map(bytes);
const id = fc.constantFrom(...LEASES);
const revision = fc.nat(30);
const request = (op, fields) =>
  fc.record({ op: fc.constant(op), ...fields }, { noNullPrototype: true });

const put = fc.oneof(
  { weight: 6, arbitrary: request('put', { key, value, lease: rarely(id), prevKv: fc.boolean() }) },
  {
    weight: 1,
    arbitrary: request('put', { key, lease: rarely(id), ignoreValue: fc.constant(true) }),
  },
  { weight: 1, arbitrary: request('put', { key, value, ignoreLease: fc.constant(true) }) },
);
const remove = request('delete', { key, end, prevKv: fc.boolean() });
const range = request('range', {
  key,
  end,
  revision: fc.oneof(fc.constant(0), revision),
  limit: fc.nat(3),
  sortBy: fc.constantFrom(undefined, 'key', 'version', 'createRevision', 'modRevision', 'value'),
  descending: fc.boolean(),
  keysOnly: rarely(fc.constant(true)),
  countOnly: rarely(fc.constant(true)),
  skipCount: rarely(fc.constant(true)),
  minModRevision: rarely(revision),
  maxModRevision: rarely(revision),
  minCreateRevision: rarely(revision),
  maxCreateRevision: rarely(revision),
});
const compared = { key, end, is: fc.constantFrom('=', '!=', '<', '>') };
const compare = fc.oneof(
  fc.record({
    ...compared,
    target: fc.constantFrom('version', 'createRevision', 'modRevision'),
    operand: fc.nat(8),
  }),
  fc.record({ ...compared, target: fc.constant('value'), operand: value }),
  fc.record({ ...compared, target: fc.constant('lease'), operand: fc.constantFrom(0, ...LEASES) }),
);

function txn(depth) {
  const step = fc.oneof(put, put, remove, range, ...(depth > 0 ? [txn(depth - 1)] : []));
  const branch = fc.array(step, { maxLength: 3 });
  return request('txn', {
    compare: fc.array(compare, { maxLength: 2 }),
    success: branch,
    failure: branch,
  });
}

const command = fc.oneof(
  { weight: 10, arbitrary: put },
  { weight: 2, arbitrary: remove },
  { weight: 5, arbitrary: range },
  { weight: 6, arbitrary: txn(1).filter((each) => !outcome(() => checkCommand(each))) },
  { weight: 1, arbitrary: request('compact', { revision }) },
  { weight: 2, arbitrary: request('grant', { id, ttlSeconds: fc.constant(10) }) },
  { weight: 1, arbitrary: request('renew', { id }) },
  { weight: 1, arbitrary: request('revoke', { id }) },
  { weight: 1, arbitrary: request('expire', { id, renewal: fc.nat(3) }) },
);
const commands = fc.record({
  script: fc.array(command, { maxLength: 80, size: 'max' }),
  upgradeAt: fc.oneof(fc.constant(0), fc.nat(80)),
});
const watch = fc.record({ key, end, maxChanges: fc.nat(4), maxBytes: fc.constantFrom(0, 1, 400) });

function* withUpgrade(kv, { script, upgradeAt }, model = new Model()) {
  yield* script.slice(0, upgradeAt);
  kv.store.upgrade(2);
  model.requestedCompaction = model.compactRevision;
  yield* script.slice(upgradeAt);
}

function runBoth(kv, model, each) {
  const expected = outcome(() => model.run(each));
  if (isReadOnly(each))
    deepStrictEqual(
      outcome(() => kv.query(each)),
      expected,
    );
  deepStrictEqual(
    outcome(() => kv.apply(each)),
    expected,
  );
}

function watchToHead(kv, options, start) {
  const events = [];
  for (let from = start; from <= kv.status().revision; ) {
    const page = kv.query({ op: 'events', ...options, from });
    expect(page.next).toBeGreaterThan(from);
    const revisions = page.events.map(({ entry }) => entry.modRevision);
    expect(revisions.every((each) => each >= from && each < page.next)).toBe(true);
    events.push(...page.events);
    from = page.next;
  }
  return events;
}

function expectSameHistory(kv, model, watched) {
  const oldest = Math.max(model.compactRevision, 1);
  for (let revision = oldest; revision <= model.revision; revision++) {
    const read = { op: 'range', ...ALL, revision };
    deepStrictEqual(kv.query(read), model.run(read));
    deepStrictEqual(
      kv.query({ op: 'events', ...ALL, from: revision }).events,
      model.eventsFrom(ALL, revision),
    );
  }
  deepStrictEqual(watchToHead(kv, watched, oldest), model.eventsFrom(watched, oldest));
}

function expectSameLeases(kv, model) {
  const byRenewal = [...model.leases.values()].sort((a, b) => a.renewal - b.renewal);
  expect(kv.query({ op: 'leases' }).leases).toEqual(byRenewal);
  for (const id of LEASES) {
    const { keys } = kv.query({ op: 'lease', id, keys: true });
    expect(keys).toEqual(model.attachedTo(id).map((entry) => entry.key));
  }
}

const runs = (seed) => ({
  seed: Number(process.env.SEED ?? seed),
  numRuns: Number(process.env.RUNS ?? 60),
});

test('results, history and leases match a model that keeps every revision whole', async () => {
  const property = fc.asyncProperty(commands, watch, async (script, watched) => {
    const [kv, model] = [await openKv(), new Model()];
    for (const each of withUpgrade(kv, script, model)) runBoth(kv, model, each);
    const restarted = await kv.restart();
    expectSameHistory(restarted, model, watched);
    expectSameLeases(restarted, model);
  });
  await fc.assert(property, runs(1));
});

test('automatic compaction keeps its bounds, and what it keeps is right', async () => {
  const bounds = fc.record({
    historyBytes: fc.integer({ min: 1, max: 1500 }),
    historyRevisions: fc.integer({ min: 1, max: 20 }),
  });
  const property = fc.asyncProperty(commands, watch, bounds, async (script, watched, settings) => {
    const [kv, model] = [await openKv(), new Model()];
    model.compactRevision = kv.apply({ op: 'configure', ...settings }).compactRevision;
    for (const each of withUpgrade(kv, script, model)) {
      runBoth(kv, model, each);
      const { revision, compactRevision, historyBytes } = kv.status();
      expect(compactRevision).toBeGreaterThanOrEqual(model.compactRevision);
      expect(revision - compactRevision).toBeLessThan(settings.historyRevisions);
      expect(historyBytes <= settings.historyBytes || compactRevision === revision).toBe(true);
      model.compactRevision = compactRevision;
    }
    expectSameHistory(kv, model, watched);
  });
  await fc.assert(property, runs(2));
});

test('once everything is deleted and compacted, nothing of it is left in the store', async () => {
  const property = fc.asyncProperty(commands, async (script) => {
    const kv = await openKv();
    for (const each of withUpgrade(kv, script)) outcome(() => kv.apply(each));
    for (const { id } of kv.query({ op: 'leases' }).leases) kv.apply({ op: 'revoke', id });
    kv.apply({ op: 'delete', ...ALL });
    expect(kv.status().liveBytes).toBe(0);
    kv.apply({ op: 'compact', revision: kv.put('last').revision });
    // At level 2 one row says when a client last compacted.
    const own = kv.store.featureLevel < 2 ? ['kh'] : ['kc', 'kh'];
    expect([...kv.store.keys('k', 'l')]).toEqual([...own, 'kklast']);
    expect(kv.store.journal.next - kv.store.journal.first).toBe(1);
  });
  await fc.assert(property, runs(3));
});
