import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { DamageError } from '../../../../actors/storage/errors.ts';
import { Batches } from '../../../../actors/storage/state/level-batches.ts';
import {
  levelBackend,
  memoryBackend,
  StateStore,
} from '../../../../actors/storage/state/state-store.ts';
import {
  bytesOf,
  checkpointAt,
  contentsOf,
  fill,
  identity,
  newStore,
  scratchDirectory,
} from './fixtures.ts';

const MIB = 2 ** 20;
const cacheBytes = MIB / 2;

afterEach(() => vi.restoreAllMocks());

function flip(file, offset) {
  const bytes = fs.readFileSync(file);
  bytes[offset] ^= 4;
  fs.writeFileSync(file, bytes, { flag: 'r+' });
}

describe.each([
  ['memory', () => memoryBackend()],
  ['LevelDB', () => levelBackend(scratchDirectory())],
])('in %s', (_, newBackend) => {
  test('a command far larger than the cache stays within it, undone or saved', async () => {
    const backend = newBackend();
    const store = await newStore(backend, identity, { cacheBytes });
    let most = 0;
    const rewrite = (seed) => {
      for (let i = 0; i < 1000; i++) {
        store.journal.append(store.get(`key-${i}`));
        if (i % 3 === seed) store.delete(`key-${i}`);
        store.put(`key-${i}`, bytesOf(3000, seed + i));
        most = Math.max(most, store.residentBytes);
      }
    };
    store.atomically(() => fill(store, 1000, 3000));
    store.atomically(() => rewrite(0));
    const expected = contentsOf(store);
    const saving = store.save(checkpointAt(1));
    const refused = () => {
      rewrite(1);
      throw new Error('refused');
    };
    expect(() => store.atomically(refused)).toThrow('refused');
    expect(contentsOf(store)).toEqual(expected);
    store.atomically(() => rewrite(2));
    const later = contentsOf(store);
    await saving;
    expect(contentsOf(store)).toEqual(later);
    expect(most).toBeLessThan(3 * cacheBytes);
    await store.close();

    const reopened = (await StateStore.open(backend, { cacheBytes })).store;
    expect(contentsOf(reopened)).toEqual(expected);
    expect(reopened.residentBytes).toBeLessThan(3 * cacheBytes);
    await reopened.close();
  });
});

test('the journal finds the end of its oldest bytes', async () => {
  const { journal } = await newStore(memoryBackend(), identity, { cacheBytes: 0 });
  for (let i = 0; i < 100; i++) journal.append(bytesOf(1000, i));
  journal.truncate(3);
  const ends = [0, 1, 1000, 1001, 13_000, 29_000, 29_000.5, 1e9].map((bytes) =>
    journal.positionAfter(bytes),
  );
  expect(ends).toEqual([3, 4, 4, 5, 16, 32, 33, 100]);
});

test('history that is damaged while the store is open poisons it when it is read', async () => {
  const path = scratchDirectory();
  const first = await newStore(levelBackend(path));
  for (let i = 0; i < 100; i++) first.journal.append(bytesOf(1000, i));
  await first.save(checkpointAt(1));
  await first.close();
  const { store } = await StateStore.open(levelBackend(path));
  flip(join(path, 'generation-1', 'pages-2'), 50_500);
  expect(store.journal.at(0)).toStrictEqual(bytesOf(1000, 0));
  expect(() => store.journal.at(50)).toThrow(DamageError);
  expect(() => store.get('any')).toThrow(DamageError);
  await store.close();
});

describe('a save that is too large for one batch', () => {
  const VALUES = 32;

  async function begin() {
    const path = scratchDirectory();
    const store = await newStore(levelBackend(path), identity, { cacheBytes });
    store.put('old', bytesOf(9, 1));
    await store.save(checkpointAt(1));
    for (let i = 0; i < VALUES; i++) store.put(`key-${i}`, bytesOf(MIB, i));
    store.delete('old');
    for (let i = 0; i < 3; i++) store.journal.append(bytesOf(MIB, i));
    return { path, store, overflow: join(path, 'generation-1', 'overflow') };
  }

  async function expectWhole(path) {
    const { store, checkpoint } = await StateStore.open(levelBackend(path), { cacheBytes });
    expect([checkpoint, store.size, store.journal.bytes]).toEqual([
      checkpointAt(2),
      VALUES,
      3 * MIB,
    ]);
    expect(Buffer.compare(store.get('key-31'), bytesOf(MIB, 31))).toBe(0);
    await store.close();
  }

  test('is not seen in part by a snapshot', async () => {
    const { path, store, overflow } = await begin();
    const { finish } = Batches.prototype;
    let snapshot;
    vi.spyOn(Batches.prototype, 'finish').mockImplementationOnce(function (...rest) {
      snapshot = store.snapshot();
      return finish.apply(this, rest);
    });
    const onStep = vi.fn();
    await store.save(checkpointAt(2), onStep);
    expect(onStep.mock.calls.length).toBeGreaterThan(VALUES + 3);
    const stager = store.stage();
    let staged;
    for await (const chunk of snapshot) staged = await stager.write(chunk);
    expect([staged, fs.existsSync(overflow)]).toEqual([checkpointAt(1), false]);
    await store.close();
    await expectWhole(path);
  });

  test('is finished after a crash, unless its file is damaged', async () => {
    const { path, store, overflow } = await begin();
    vi.spyOn(Batches.prototype, 'finish').mockRejectedValueOnce(new Error('crash'));
    await expect(store.save(checkpointAt(2))).rejects.toThrow('crash');
    await store.close();
    // In the second frame, so that the first is written twice.
    flip(overflow, 5 * MIB);
    await expect(StateStore.open(levelBackend(path))).rejects.toThrow(DamageError);
    flip(overflow, 5 * MIB);
    await expectWhole(path);
    expect(fs.existsSync(overflow)).toBe(false);
  });
});
