import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { DamageError } from '../../../../actors/storage/errors.ts';
import { seal, unseal } from '../../../../actors/storage/state/checksum.ts';
import { Space } from '../../../../actors/storage/state/engine.ts';
import { recoverManifest } from '../../../../actors/storage/state/level-manifest.ts';
import { TableIndex } from '../../../../actors/storage/state/level-table.ts';
import {
  levelBackend,
  memoryBackend,
  StateStore,
} from '../../../../actors/storage/state/state-store.ts';
import { checkpointAt, contentsOf, fill, newStore, scratchDirectory } from './fixtures.ts';

/** Leaves one save in a table and a file of pages, and three in the log. */
async function usedDirectory() {
  const path = scratchDirectory();
  const first = await newStore(levelBackend(path));
  fill(first, 60, 300);
  first.put('needle', Buffer.from('in the table'));
  first.journal.append(Buffer.from('in a page'.padEnd(70_000)));
  await first.save(checkpointAt(1));
  await first.close();
  const { store } = await StateStore.open(levelBackend(path));
  for (const index of [2, 3, 4]) {
    store.put(`save-${index}`, Buffer.from(`batch ${index}`.padEnd(40_000)));
    await store.save(checkpointAt(index));
  }
  await store.close();
  return { path };
}

function largest(path: string, pattern: RegExp) {
  const files = fs.readdirSync(path, { recursive: true }).map((name) => join(path, `${name}`));
  return files
    .filter((file) => pattern.test(file))
    .sort((a, b) => fs.statSync(b).size - fs.statSync(a).size)[0];
}

function flip(file: string, where: string | number) {
  const bytes = fs.readFileSync(file);
  const offset = typeof where === 'number' ? where : bytes.indexOf(where);
  expect(offset).toBeGreaterThanOrEqual(0);
  bytes[offset] ^= 4;
  fs.writeFileSync(file, bytes, { flag: 'r+' });
}

const halve = (file) => fs.truncateSync(file, fs.statSync(file).size >> 1);

test.each([
  ['a bit of a value', /\.ldb$/, (file) => flip(file, 'in the table')],
  ['a bit of a key', /\.ldb$/, (file) => flip(file, 'needle')],
  ["a key's length", /\.ldb$/, shortenKey],
  ['half a table', /\.ldb$/, halve],
  ['a table', /\.ldb$/, fs.rmSync],
  ['a batch in the middle of the log', /\.log$/, (file) => flip(file, 'batch 3')],
  ['the last batch in the log', /\.log$/, (file) => flip(file, 'batch 4')],
  ['half the log', /\.log$/, halve],
  ['the log', /\.log$/, fs.rmSync],
  ['a bit of a page', /pages-/, (file) => flip(file, 'in a page')],
  ['half a file of pages', /pages-/, halve],
  ['a file of pages', /pages-/, fs.rmSync],
  ["a bit of LevelDB's manifest", /MANIFEST/, (file) => flip(file, 20)],
  ['the file CURRENT', /CURRENT$/, fs.rmSync],
  ['a bit of the count of writes', /WRITES$/, (file) => flip(file, 9)],
  ['a bit of the pointer', /LIVE$/, (file) => flip(file, 9)],
  ['the pointer', /LIVE$/, fs.rmSync],
])('losing %s is reported, at every start', async (_, pattern, harm) => {
  const { path } = await usedDirectory();
  harm(largest(path, pattern));
  for (let start = 0; start < 2; start++) {
    const opening = StateStore.open(levelBackend(path));
    await expect(opening).rejects.toThrow(DamageError);
    await expect(opening).rejects.toThrow(path);
  }
});

test('a bit flipped anywhere in a table is found before LevelDB reads it', async () => {
  const path = scratchDirectory();
  const store = await newStore(levelBackend(path));
  for (const key of 'abcdefghijkl') store.put(key, Buffer.alloc(400));
  await store.save(checkpointAt(1));
  await store.defragment();
  await store.close();
  const file = largest(path, /\.ldb$/);
  const tables = await recoverManifest(dirname(file));
  const table = tables.find(({ name }) => file.endsWith(name));
  const isSound = () => {
    try {
      new TableIndex(dirname(file), table).verifyAllNow();
      return true;
    } catch (error) {
      if (error instanceof DamageError) return false;
      throw error;
    }
  };
  const sound = fs.readFileSync(file);
  const missed = [];
  const fd = fs.openSync(file, 'r+');
  for (let offset = 0; offset < sound.length; offset++) {
    fs.writeSync(fd, Buffer.of(sound[offset] ^ (1 << (offset % 8))), 0, 1, offset);
    if (isSound()) missed.push(sound.length - offset);
    fs.writeSync(fd, sound, offset, 1, offset);
  }
  fs.closeSync(fd);
  expect(isSound()).toBe(true);
  // Nothing reads the padding between the footer's two handles and its last 8 bytes.
  expect(missed.filter((fromEnd) => fromEnd <= 8 || fromEnd > 42)).toEqual([]);
});

test('a read verifies the block that holds its key, and others only if reads go in order', async () => {
  const path = scratchDirectory();
  const store = await newStore(levelBackend(path));
  // Each fills a block. The index shortens some of them.
  const keys = ['a', 'aaa', 'ab', 'abzz', 'ad', 'ad\0', 'b', 'é', 'éé'];
  for (const key of keys) store.put(key, Buffer.from(`[${key}]`.padEnd(4200)));
  await store.save(checkpointAt(1));
  await store.defragment();
  await store.close();
  const file = largest(path, /\.ldb$/);
  const table = (await recoverManifest(dirname(file))).find(({ name }) => file.endsWith(name));
  for (const harmed of keys) {
    const offset = fs.readFileSync(file).indexOf(`[${harmed}]`);
    flip(file, offset);
    const failing = (order) => {
      const index = new TableIndex(dirname(file), table);
      return order.filter((key) => {
        try {
          return index.verifyBlockOf(Buffer.from(`${Space.values}${key}`));
        } catch (error) {
          return error instanceof DamageError;
        }
      });
    };
    expect(failing(keys.toReversed())).toEqual([harmed]);
    expect(failing(keys).at(-1)).toBe(harmed);
    flip(file, offset);
  }
});

/** Makes the first key too short for LevelDB's assertions. */
function shortenKey(file) {
  const fd = fs.openSync(file, 'r+');
  fs.writeSync(fd, Buffer.of(1), 0, 1, 1);
  fs.closeSync(fd);
}

/** A failing disk changes a file's bytes and not its times. */
function decay(file) {
  shortenKey(file);
  fs.utimesSync(file, 1, 1);
}

const MEETINGS = {
  'a read': async (store) => contentsOf(store),
  'a snapshot': async (store) => {
    for await (const _ of store.snapshot());
  },
  defragmentation: (store) => store.defragment(),
  'a save': (store) => store.save(checkpointAt(5)),
};

test.each([
  ['a garbled key', 'a read', shortenKey],
  ['a garbled key', 'a save', shortenKey],
  ['an emptied table', 'a read', fs.truncateSync],
  ['an emptied table', 'a snapshot', fs.truncateSync],
  ['a deleted table', 'a save', fs.rmSync],
  ['silent decay', 'a read', decay],
  ['silent decay', 'a snapshot', decay],
  ['silent decay', 'defragmentation', decay],
])('%s that arises while running is named by %s', async (_, meeting, harm) => {
  const { path } = await usedDirectory();
  const table = largest(path, /\.ldb$/);
  fs.utimesSync(table, 1, 1);
  const { store } = await StateStore.open(levelBackend(path), { cacheBytes: 0 });
  harm(table);
  const error = await MEETINGS[meeting](store).catch((error) => error);
  expect(error).toBeInstanceOf(DamageError);
  expect(error.message).toContain(basename(table));
  await store.close();
});

test('a batch torn by a crash before its sync is dropped', async () => {
  const { path } = await usedDirectory();
  const log = largest(path, /\.log$/);
  fs.truncateSync(log, fs.statSync(log).size - 100);
  const writes = largest(path, /WRITES$/);
  fs.writeFileSync(writes, seal(Number(unseal(fs.readFileSync(writes))) - 1));
  const { store, checkpoint } = await StateStore.open(levelBackend(path));
  expect([checkpoint, store.get('save-4')]).toEqual([checkpointAt(3), undefined]);
  await store.close();
});

test.each([
  [
    'a command that swallows the error',
    async (store) =>
      store.atomically(() => {
        try {
          store.get('needle');
        } catch {}
      }),
  ],
  [
    'a snapshot',
    async (store) => {
      for await (const _ of store.snapshot());
    },
  ],
])('damage that %s meets while running poisons the store', async (_, meet) => {
  const { path } = await usedDirectory();
  const table = largest(path, /\.ldb$/);
  const { store } = await StateStore.open(levelBackend(path), { cacheBytes: 0 });
  flip(table, 'in the table');
  await expect(meet(store)).rejects.toThrow(DamageError);
  expect(() => store.put('k', new Uint8Array(1))).toThrow(DamageError);
  expect(() => store.journal.append(new Uint8Array(1))).toThrow(DamageError);
  await expect(store.save(checkpointAt(5))).rejects.toThrow(DamageError);
  await store.close();
});

test('state of another format is refused', async () => {
  const backend = memoryBackend();
  await newStore(backend);
  const engine = await backend.claim().open(1);
  await engine.write([{ space: Space.manifest, key: '', value: seal({ format: 99 }) }]);
  await expect(StateStore.open(backend)).rejects.toThrow('has format 99');
});

test('state that an older release saved after the level had risen is refused', async () => {
  const backend = memoryBackend();
  await newStore(backend);
  const engine = await backend.claim().open(1);
  const value = seal({ format: 1, checkpoint: { featureLevel: 2 } });
  await engine.write([{ space: Space.manifest, key: '', value }]);
  await expect(StateStore.open(backend)).rejects.toThrow('an older release');
});
