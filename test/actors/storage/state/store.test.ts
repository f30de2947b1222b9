import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { StorageError } from '../../../../actors/storage/errors.ts';
import { Space } from '../../../../actors/storage/state/engine.ts';
import { ownString } from '../../../../actors/storage/state/own-string.ts';
import {
  FIRST_ITEM_BYTES,
  MAX_ITEM_BYTES,
} from '../../../../actors/storage/state/snapshot-format.ts';
import {
  levelBackend,
  memoryBackend,
  StateStore,
} from '../../../../actors/storage/state/state-store.ts';
import { ValueCache } from '../../../../actors/storage/state/value-cache.ts';
import {
  bytesOf,
  checkpointAt,
  contentsOf,
  fill,
  identity,
  newStore,
  scratchDirectory,
} from './fixtures.ts';

describe.each([
  ['memory', () => memoryBackend()],
  ['LevelDB', () => levelBackend(scratchDirectory())],
])('in %s', (_, newBackend) => {
  test('a save of many slices holds the state as it was at the call', async () => {
    const backend = newBackend();
    const store = await newStore(backend, identity, { cacheBytes: 10_000 });
    fill(store, 2500, 200);
    const expected = contentsOf(store);
    const saving = store.save(checkpointAt(1));
    await expect(store.save(checkpointAt(2))).rejects.toThrow('one save at a time');
    fill(store, 2000, 10, 7);
    store.journal.truncate(3000);
    const later = contentsOf(store);
    await saving;
    expect(contentsOf(store)).toEqual(later);
    await store.close();
    const reopened = (await StateStore.open(backend)).store;
    expect(contentsOf(reopened)).toEqual(expected);
    await reopened.close();
  });

  test('values are copied in, and come back as plain arrays, under long keys too', async () => {
    const store = await newStore(newBackend(), identity, { cacheBytes: 0 });
    const keys = ['k', ...Array.from({ length: 80 }, (_, i) => '€'.repeat(i))];
    const message = Buffer.alloc(5000, 7);
    for (const key of keys) store.put(key, message.subarray(10, 110));
    message.fill(0);
    const check = () => {
      for (const key of keys) expect(store.get(key)).toStrictEqual(new Uint8Array(100).fill(7));
    };
    check();
    await store.save(checkpointAt(1));
    expect(store.cachedBytes).toBe(0);
    check();
    await store.close();
  });

  test("another peer's state is refused, and used state is never created over", async () => {
    const backend = newBackend();
    await StateStore.create(backend, { clusterId: 'abandoned', id: 4 }, checkpointAt(0));
    const store = await newStore(backend);
    await store.save(checkpointAt(1));
    await store.close();
    const open = (other) => StateStore.open(backend, { identity: { ...identity, ...other } });
    await expect(open({ clusterId: 'red' })).rejects.toThrow(/cluster blue.*cluster red/);
    await expect(open({ id: 1 })).rejects.toThrow(/peer 0 .* peer 1 /);
    await expect(newStore(backend)).rejects.toThrow('already holds state');
  });
});

test('a directory that is in use is refused', async () => {
  const backend = levelBackend(scratchDirectory());
  const store = await newStore(backend);
  await expect(StateStore.open(backend)).rejects.toThrow('is in use');
  await store.close();
});

test('what cannot be stored faithfully is refused, and the store carries on', async () => {
  const store = await newStore(memoryBackend());
  const before = contentsOf(store);
  expect(() => store.put('\ud800', bytesOf(1, 1))).toThrow('lone surrogate');
  expect(() => store.put('k', 'text' as never)).toThrow('Uint8Array');
  expect(() => store.put('k', new Uint8Array(FIRST_ITEM_BYTES))).toThrow('at most 6291456');
  store.upgrade(2);
  expect(() => store.put('k', new Uint8Array(MAX_ITEM_BYTES))).toThrow('at most');
  expect(() => store.journal.append(new Uint8Array(MAX_ITEM_BYTES + 1))).toThrow('at most');
  expect(() => store.journal.at(0)).toThrow(RangeError);
  expect(contentsOf(store)).toEqual(before);
  fill(store, 3, 1);
  expect(() => {
    for (const key of store.keys('')) store.delete(key);
  }).toThrow('while keys were being read');
});

test('the digest tells histories apart', async () => {
  const histories = [
    () => {},
    (store) => store.put('a', bytesOf(0, 0)),
    (store) => store.put('b', bytesOf(0, 0)),
    (store) => store.put('a', bytesOf(4, 1)),
    (store) => store.put('a', bytesOf(4, 2)),
    (store) => store.delete('key-0'),
    (store) => store.delete('key-1'),
    (store) => store.journal.append(bytesOf(4, 1)),
    (store) => store.journal.append(bytesOf(4, 2)),
    (store) => store.journal.truncate(1),
    (store) => store.journal.truncate(2),
  ];
  const digestOf = async (history) => {
    const store = await newStore(memoryBackend());
    fill(store, 2, 5);
    history(store);
    return store.digest;
  };
  const digests = await Promise.all(histories.map(digestOf));
  expect(new Set(digests).size).toBe(histories.length);
  expect(await Promise.all(histories.map(digestOf))).toEqual(digests);
});

test('the journal is saved in pages, without the entries already truncated', async () => {
  const backend = memoryBackend();
  const store = await newStore(backend);
  for (let i = 0; i < 2000; i++) store.journal.append(bytesOf(550, i));
  store.journal.truncate(1400);
  await store.save(checkpointAt(1));
  const scan = (await backend.claim().open(1)).scan();
  const rows = [...(await scan.next()), ...(await scan.next()), ...(await scan.next())];
  const pages = rows.filter((row) => row.space === Space.journal);
  expect(pages.length).toBeLessThanOrEqual(3);
  expect(pages.reduce((sum, page) => sum + page.value.length, 0)).toBe(600 * 554);
});

test('files of truncated pages are removed, across restarts too', async () => {
  const path = scratchDirectory();
  await StateStore.create(levelBackend(path), identity, checkpointAt(0));
  for (let life = 0; life < 2; life++) {
    const { store } = await StateStore.open(levelBackend(path));
    for (let i = 0; i < 4; i++) {
      store.journal.truncate(store.journal.append(bytesOf(100_000, i)) - 1);
      await store.save(checkpointAt(1));
    }
    await store.close();
  }
  const names = readdirSync(join(path, 'generation-1'));
  expect(names.filter((name) => name.startsWith('pages-'))).toEqual(['pages-8', 'pages-9']);
});

test('a failed save poisons the store, and the last checkpoint survives', async () => {
  let full = false;
  const backend = memoryBackend({
    before() {
      if (full) throw new Error('ENOSPC');
    },
  });
  const store = await newStore(backend);
  fill(store, 3, 5);
  await store.save(checkpointAt(1));
  const expected = contentsOf(store);
  fill(store, 5, 9);
  full = true;
  await expect(store.save(checkpointAt(2))).rejects.toThrow(StorageError);
  full = false;
  expect(() => store.get('key-0')).toThrow('ENOSPC');
  await expect(store.save(checkpointAt(3))).rejects.toThrow('ENOSPC');
  const opened = await StateStore.open(backend);
  expect([opened.checkpoint, contentsOf(opened.store)]).toEqual([checkpointAt(1), expected]);
});

test('a put that runs out of memory poisons the store, even if its caller carries on', async () => {
  const store = await newStore(memoryBackend());
  store.put('key', bytesOf(9, 1));
  vi.spyOn(ValueCache.prototype, 'write').mockImplementationOnce(() => new ArrayBuffer(2 ** 52));
  expect(() => store.put('key', bytesOf(9, 2))).toThrow('allocation failed');
  await expect(store.save(checkpointAt(1))).rejects.toThrow('allocation failed');
});

test('a save that a crash overtook has no effect', async () => {
  const backend = memoryBackend();
  const store = await newStore(backend);
  const saving = store.save(checkpointAt(1));
  backend.crash();
  await expect(saving).rejects.toThrow(StorageError);
  expect((await StateStore.open(backend)).checkpoint).toEqual(checkpointAt(0));
});

test('a key does not pin the string that it was cut from', () => {
  const script = `${ownString}
    const keys = Array.from({ length: 40 }, (_, i) => ownString(String(i).repeat(1e6).slice(5, 50)));
    gc();
    console.log(keys.length && process.memoryUsage().heapUsed);`;
  const heapBytes = Number(
    execFileSync(process.execPath, ['--expose-gc', '-e', script], { env: {} }),
  );
  expect(heapBytes).toBeLessThan(20e6);
});

test('restored keys are never created over, though no slot has run', async () => {
  const backend = memoryBackend();
  const store = await newStore(backend);
  store.put('key', bytesOf(1, 1));
  await store.save(checkpointAt(0));
  await store.close();
  await expect(newStore(backend)).rejects.toThrow('already holds state');
});
