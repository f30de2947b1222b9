import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DamageError } from '../../../../actors/storage/errors.ts';
import { seal, unseal } from '../../../../actors/storage/state/checksum.ts';
import { Space } from '../../../../actors/storage/state/engine.ts';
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
  const contents = contentsOf(store);
  await store.close();
  return { path, contents };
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

test('a bit flipped anywhere in a table is reported or harmless', async () => {
  const { path, contents } = await usedDirectory();
  const { size } = fs.statSync(largest(path, /\.ldb$/));
  // The index and the footer are at the end, so the offsets crowd there.
  for (let fromEnd = 1; fromEnd < size; fromEnd = Math.ceil(fromEnd * 1.5)) {
    const copy = scratchDirectory();
    fs.cpSync(path, copy, { recursive: true });
    flip(largest(copy, /\.ldb$/), size - fromEnd);
    const opened = await StateStore.open(levelBackend(copy)).catch((error) => {
      expect(error).toBeInstanceOf(DamageError);
    });
    if (!opened) continue;
    // A damaged filter hides a row from a lookup, though not from the scan at start-up.
    let found;
    try {
      found = contentsOf(opened.store);
    } catch (error) {
      expect(error).toBeInstanceOf(DamageError);
    }
    if (found) expect([opened.checkpoint, found]).toEqual([checkpointAt(4), contents]);
    await opened.store.close();
  }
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
