/** At feature level 1 the replica and its store do exactly what the first release's do. */
import { deepStrictEqual } from 'node:assert';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Applier } from '../../../actors/gateway/applier.ts';
import { levelBackend, StateStore } from '../../../actors/storage/state/state-store.ts';
import { createReplica } from '../../../machines/state/replica.ts';
import { decodeSequence, encode } from '../../../transport/codec.ts';
import {
  bytesOf,
  checkpointAt,
  contentsOf,
  identity,
  scratchDirectory,
} from '../../actors/storage/state/fixtures.ts';
import { buildRelease, FIRST_RELEASE } from './releases.ts';

const SESSION = '1-7';

const request = (op, fields) =>
  fc.record({ op: fc.constant(op), ...fields }, { noNullPrototype: true });
const key = fc.constantFrom('a', 'a\0', 'b', 'é', 'a-key-that-is-longer-than-a-word');
const end = fc.constantFrom(undefined, undefined, '\0', 'a\0', 'b');
const value = fc
  .tuple(fc.constantFrom(0, 5, 500, 510, 4000, 9000, 70_000, 300_000), fc.nat(9))
  .map(([length, seed]) => bytesOf(length, seed));
// Nobody grants the second, so a put that names it is refused.
const lease = fc.constantFrom(0, 0, 0, 1, 2);
const put = fc.oneof(
  { weight: 5, arbitrary: request('put', { key, value, lease, prevKv: fc.boolean() }) },
  request('put', { key, ignoreValue: fc.constant(true) }),
);
const operation = fc.oneof(
  { weight: 4, arbitrary: put },
  request('delete', { key, end, prevKv: fc.boolean() }),
  request('range', { key, end }),
);
const compare = fc.record({
  key,
  end,
  target: fc.constantFrom('version', 'modRevision'),
  is: fc.constantFrom('=', '>'),
  operand: fc.nat(3),
});
const branch = fc.array(operation, { maxLength: 3 });
const plain = fc.oneof(
  { weight: 10, arbitrary: operation },
  {
    weight: 5,
    arbitrary: request('txn', {
      compare: fc.array(compare, { maxLength: 2 }),
      success: branch,
      failure: branch,
    }),
  },
  request('grant', { id: fc.constant(1), ttlSeconds: fc.constant(5) }),
  request('revoke', { id: fc.constant(1) }),
  request('compact', { revision: fc.nat(40) }),
  // A low quota refuses a put after it has written, so that it must be undone.
  request('configure', {
    quotaBytes: fc.constantFrom(6000, 1e9),
    historyBytes: fc.constantFrom(50_000, 1e9),
  }),
);
const envelope = request('envelope', {
  session: fc.constant(SESSION),
  sequence: fc.integer({ min: 2, max: 20 }),
  floor: fc.nat(2),
  commands: fc.array(plain, { minLength: 1, maxLength: 4 }),
});
const batch = fc.array(fc.oneof({ weight: 4, arbitrary: plain }, envelope), { maxLength: 12 });

const present = { Applier, StateStore, levelBackend, createReplica, encode, decodeSequence };

async function firstRelease() {
  const { load } = await buildRelease(FIRST_RELEASE);
  const modules = [
    'actors/applier',
    'actors/storage/state/state-store',
    'machines/replica',
    'transport/codec',
  ];
  const parts = Object.assign({}, ...(await Promise.all(modules.map(load))));
  return { ...parts, levelBackend: parts.levelHome };
}

async function open(release, path, cacheBytes, isNew) {
  const { Applier, StateStore, levelBackend, createReplica, encode, decodeSequence } = release;
  if (isNew) await StateStore.create(levelBackend(path), identity, checkpointAt(0));
  const { store } = await StateStore.open(levelBackend(path), { cacheBytes });
  const applier = new Applier(createReplica({ encode }), store);
  // The wording of a refusal may differ.
  const gistOf = ({ ok, result, cause }, { op }) => {
    if (!ok) return cause.code;
    if (op !== 'envelope' || typeof result === 'string') return Buffer.from(encode(result));
    return decodeSequence(result).map((reply) => reply.code ?? Buffer.from(encode(reply)));
  };
  const run = (commands) =>
    decodeSequence(Buffer.concat(commands.map(encode))).map((command) => [
      gistOf(applier.apply(command), command),
      store.digest,
    ]);
  return { store, run };
}

/** Kept replies hold the wording of refusals. The digest covers the rest of them. */
function stateOf(store) {
  const { entries, journal, digest } = contentsOf(store);
  return { entries: entries.filter(([key]) => !key.startsWith('sr')), journal, digest };
}

test('results, digests and saved state are those of the first release', async () => {
  const first = await firstRelease();
  const directory = scratchDirectory();
  let runs = 0;
  const batches = fc.array(fc.tuple(batch, fc.boolean()), { maxLength: 16, size: 'max' });
  const cacheBytes = fc.constantFrom(0, 300_000, 1e8);
  const property = fc.asyncProperty(batches, cacheBytes, async (batches, cacheBytes) => {
    const [oldPath, newPath] = ['old', 'new'].map((name) => join(directory, `${name}-${++runs}`));
    const old = await open(first, oldPath, cacheBytes, true);
    const now = await open(present, newPath, cacheBytes, true);
    let saving;
    let saves = 0;
    async function save() {
      await saving;
      saves++;
      saving = Promise.all([old, now].map(({ store }) => store.save(checkpointAt(saves))));
    }
    for (const [commands, isSaved] of [[[{ op: 'openSession', nonce: 7 }], false], ...batches]) {
      deepStrictEqual(now.run(commands), old.run(commands));
      if (isSaved) await save();
    }
    await save();
    await saving;
    const expected = stateOf(old.store);
    deepStrictEqual(stateOf(now.store), expected);
    for (const { store } of [old, now]) await store.close();

    // Each opens, and so verifies, what the other saved.
    for (const [release, path] of [
      [first, newPath],
      [present, oldPath],
    ]) {
      const { store } = await open(release, path, cacheBytes, false);
      deepStrictEqual(stateOf(store), expected);
      await store.close();
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 20 });
  expect(runs).toBe(40);
}, 180_000);
