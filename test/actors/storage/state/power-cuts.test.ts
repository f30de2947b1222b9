/** What a power cut leaves of the store's files. test/cluster/power-cuts/ does it on real peers. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { seal } from '../../../../actors/storage/state/checksum.ts';
import * as product from '../../../../actors/storage/state/state-store.ts';
import { importMutant, type Patch } from '../../../../runtime/explorer/bugs/mutate.ts';
import { bytesOf, checkpointAt, identity, newStore, scratchDirectory } from './fixtures.ts';

const { levelBackend, StateStore } = product;

const namesIn = (folder: string, pattern: RegExp) =>
  fs.readdirSync(folder).filter((name) => pattern.test(name));

function copyOf(path: string) {
  const copy = scratchDirectory();
  fs.cpSync(path, copy, { recursive: true });
  return copy;
}

/** The slot that the store opens at, or why it does not. */
async function slotIn(path: string) {
  try {
    const { store, checkpoint } = await StateStore.open(levelBackend(path));
    await store.close();
    return checkpoint.lastExecuted;
  } catch (error) {
    return error.message;
  }
}

/** Cuts just before and after two saves, the second of which drops the first one's page file. */
async function slotsAfterCuts({ levelBackend, StateStore }: typeof product) {
  const path = scratchDirectory();
  await StateStore.create(levelBackend(path), identity, checkpointAt(0));
  const { store } = await StateStore.open(levelBackend(path));
  const log = join('generation-1', namesIn(join(path, 'generation-1'), /\.log$/)[0]);
  let syncedBytes = 0;
  const left = [];
  const cut = () => {
    left.push(copyOf(path));
    fs.truncateSync(join(left.at(-1), log), syncedBytes);
  };
  const newBatch = ClassicLevel.prototype._chainedBatch;
  const spy = vi.spyOn(ClassicLevel.prototype, '_chainedBatch').mockImplementation(function () {
    const batch = newBatch.call(this);
    const write = batch._write.bind(batch);
    batch._write = async (options) => {
      cut();
      await write(options);
      if (options.sync) syncedBytes = fs.statSync(join(path, log)).size;
    };
    return batch;
  });
  onTestFinished(() => spy.mockRestore());
  for (const slot of [1, 2]) {
    store.journal.truncate(store.journal.next);
    store.journal.append(bytesOf(70_000, slot));
    await store.save(checkpointAt(slot));
    cut();
  }
  await store.close();
  return Promise.all(left.map(slotIn));
}

test('a cut during a save leaves the one before, and a cut after it leaves it', async () => {
  expect(await slotsAfterCuts(product)).toEqual([0, 1, 1, 2]);
});

test.each<[string, Patch, RegExp]>([
  [
    'a batch without a sync',
    {
      file: 'actors/storage/state/level-batches.ts',
      find: 'batch.write({ sync: true })',
      replace: 'batch.write({ sync: false })',
    },
    /writes that were synced/,
  ],
  [
    'page files swept before the batch that stops naming them',
    {
      file: 'actors/storage/state/level-engine.ts',
      find: 'await this.#pages.flush(write);',
      replace: 'await this.#pages.flush(write); await this.#pages.sweep();',
    },
    /no such file.*pages-/,
  ],
])('the cuts catch %s', async (_, patch, complaint) => {
  const entry = 'actors/storage/state/state-store.ts';
  const mutant = await importMutant<typeof product>(entry, [patch]);
  expect(await slotsAfterCuts(mutant)).toContainEqual(expect.stringMatching(complaint));
});

describe('the store opens after a cut that leaves', () => {
  /** One folder before and after a start, in which LevelDB moves its log to a table. */
  async function aroundStart() {
    const path = scratchDirectory();
    const store = await newStore(levelBackend(path));
    await store.save(checkpointAt(1));
    await store.close();
    const started = copyOf(path);
    await slotIn(started);
    const [before, after] = [path, started].map((it) => join(it, 'generation-1'));
    return { path, started, before, after };
  }

  const carry = (from: string, to: string, pattern: RegExp) => {
    for (const name of namesIn(from, pattern)) fs.cpSync(join(from, name), join(to, name));
  };

  test('CURRENT naming a manifest that was deleted', async () => {
    const { started, before, after } = await aroundStart();
    carry(before, after, /CURRENT/);
    expect(await slotIn(started)).toBe(1);
  });

  test('a torn edit at the end of the manifest', async () => {
    const { path, before } = await aroundStart();
    const manifest = join(before, namesIn(before, /MANIFEST/)[0]);
    fs.appendFileSync(manifest, Buffer.of(9, 9, 9, 9, 3, 0, 1, 0, 0, 0));
    expect(await slotIn(path)).toBe(1);
  });

  test('an edit without the table that it names', async () => {
    const { path, before, after } = await aroundStart();
    const [old, newer] = [before, after].map((it) => join(it, namesIn(it, /MANIFEST/)[0]));
    const bytes = fs.readFileSync(newer);
    // Its first record restates the old manifest, and its second adds the table.
    fs.appendFileSync(old, bytes.subarray(7 + bytes.readUInt16LE(4)));
    expect(await slotIn(path)).toBe(1);
  });

  test('only the size, or only the bytes, of a count of writes that gained a digit', async () => {
    const { path, started, before, after } = await aroundStart();
    fs.writeFileSync(join(before, 'WRITES'), Buffer.concat([seal(2), Buffer.of(0)]));
    fs.writeFileSync(join(after, 'WRITES'), seal(2).subarray(0, -1));
    expect([await slotIn(path), await slotIn(started)]).toEqual([1, 1]);
  });
});
