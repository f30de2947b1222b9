import { cpSync, readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { describe, expect, test, vi } from 'vitest';
import {
  CHUNK_BYTES,
  ChunkDecoder,
  ChunkEncoder,
  SnapshotError,
  splitChunks,
} from '../../../../actors/storage/state/snapshot-format.ts';
import { SnapshotStager } from '../../../../actors/storage/state/snapshot-stager.ts';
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

async function sourceOn(backend, seed = 0) {
  const store = await newStore(backend);
  fill(store, 200, 4000, seed);
  store.journal.append(bytesOf(CHUNK_BYTES, 2));
  store.put('key-100-large', bytesOf(CHUNK_BYTES + 1000, 1));
  await store.save(checkpointAt(9));
  return store;
}

async function chunksOf(store) {
  const chunks = [];
  for await (const chunk of store.snapshot()) chunks.push(chunk);
  return chunks;
}

async function staged(store, chunks) {
  const stager = store.stage();
  for (const chunk of chunks) await stager.write(chunk);
  return stager;
}

describe.each([
  ['memory', () => memoryBackend()],
  ['LevelDB', () => levelBackend(scratchDirectory())],
])('in %s', (_, newBackend) => {
  test('a snapshot holds the last save, whatever is saved while it is read', async () => {
    const source = await sourceOn(newBackend());
    const expected = contentsOf(source);
    source.put('unsaved', bytesOf(1, 1));
    const backend = newBackend();
    const target = await newStore(backend, { ...identity, id: 1 });
    const { journal } = target;
    const stager = target.stage();
    const decoder = new ChunkDecoder();
    let round = 10;
    for await (const chunk of source.snapshot()) {
      if (decoder.decode(chunk).rows.length > 1)
        expect(chunk.length).toBeLessThan(CHUNK_BYTES + 11);
      await stager.write(chunk);
      fill(source, 190, 3, round);
      source.delete('key-199');
      source.journal.truncate(source.journal.next);
      await source.save(checkpointAt(round++));
    }
    expect(target.size).toBe(0);
    expect(target.install(stager)).toEqual(checkpointAt(9));
    expect(journal.next).toBe(201);
    expect(contentsOf(target)).toEqual(expected);
    await Promise.all([source.close(), target.close()]);
    const { store } = await StateStore.open(backend, { identity: { ...identity, id: 1 } });
    expect(contentsOf(store)).toEqual(expected);
    await store.close();
  });

  test('an install settles the save and ends the snapshots of the state it replaces', async () => {
    const backend = newBackend();
    const store = await sourceOn(backend);
    const expected = contentsOf(store);
    const stager = await staged(store, await chunksOf(store));
    fill(store, 3000, 100, 5);
    const saving = store.save(checkpointAt(3));
    const [idle, busy] = [store.snapshot(), store.snapshot()];
    const reading = expect(busy.next()).rejects.toThrow(SnapshotError);
    store.install(stager);
    await Promise.all([saving, reading, store.save(checkpointAt(10))]);
    await expect(idle.next()).rejects.toThrow(SnapshotError);
    await idle.close();
    expect(contentsOf(store)).toEqual(expected);
    await store.close();
    expect(await backend.claim().list()).toEqual([2]);
    const opened = await StateStore.open(backend);
    expect([opened.checkpoint, contentsOf(opened.store)]).toEqual([checkpointAt(10), expected]);
    await opened.store.close();
  });
});

test('a crash leaves the old state or the new, and the next start clears the other', async () => {
  const chunks = await chunksOf(await sourceOn(memoryBackend()));
  const path = scratchDirectory();
  const store = await newStore(levelBackend(path));
  const images = [];
  const copyTo = (image) => {
    cpSync(path, image, { recursive: true });
    return image;
  };
  const stager = store.stage();
  for (const chunk of chunks) {
    await stager.write(chunk);
    if (chunk === chunks[2] || chunk === chunks.at(-1)) images.push(copyTo(scratchDirectory()));
  }
  store.install(stager);
  images.push(copyTo(scratchDirectory()));
  await store.close();
  const outcomes = [];
  for (const image of images) {
    expect(readdirSync(image)).toHaveLength(3);
    const opened = await StateStore.open(levelBackend(image));
    outcomes.push([opened.checkpoint.lastExecuted, opened.store.size, readdirSync(image).length]);
    await opened.store.close();
  }
  expect(outcomes.map(String)).toEqual(['0,0,2', '0,0,2', '9,201,2']);
});

async function restoreFile(backend, chunks) {
  const file = Buffer.concat(chunks);
  const pieces = [file.subarray(0, 3), file.subarray(3, 300_000), file.subarray(300_000)];
  const owner = { clusterId: 'green', id: 2 };
  await StateStore.restore(backend, owner, splitChunks(Readable.from(pieces)), (checkpoint) => ({
    ...checkpoint,
    lastExecuted: checkpoint.lastExecuted + 100,
  }));
  return StateStore.open(backend, { identity: owner });
}

test('a file of chunks restores under a new cluster id and checkpoint', async () => {
  const source = await sourceOn(memoryBackend());
  const backend = levelBackend(scratchDirectory());
  const { store, checkpoint } = await restoreFile(backend, await chunksOf(source));
  expect([checkpoint, contentsOf(store)]).toEqual([checkpointAt(109), contentsOf(source)]);
  await store.close();
});

test('a snapshot that is not whole restores nothing', async () => {
  const chunks = await chunksOf(await sourceOn(memoryBackend()));
  const others = await chunksOf(await sourceOn(memoryBackend(), 1));
  const flipped = Buffer.from(chunks[2]);
  flipped[999] ^= 1;
  const [encoder, decoder] = [new ChunkEncoder(), new ChunkDecoder()];
  const shortOfRows = chunks.map((chunk) => {
    const { rows, last } = decoder.decode(chunk);
    return encoder.encode(last ? rows.slice(1) : rows, last).bytes;
  });
  for (const [bad, fault] of [
    [chunks.with(2, flipped), 'Chunk 2 of the snapshot fails its checksum'],
    [chunks.toSpliced(1, 1), 'Chunk 1 of the snapshot fails its checksum'],
    [chunks.with(3, others[3]), 'Chunk 3 of the snapshot fails its checksum'],
    [chunks.slice(0, -1), 'before its last chunk'],
    [chunks.with(-1, chunks.at(-1).subarray(0, -1)), 'middle of a chunk'],
    [[...chunks, chunks[0]], 'past its end'],
    [shortOfRows, 'not whole'],
    [[Buffer.from('some other kind of file')], 'not a snapshot'],
  ]) {
    const backend = memoryBackend();
    await expect(restoreFile(backend, bad)).rejects.toThrow(fault);
    expect([backend.generations(), backend.claim().live()]).toEqual([[], undefined]);
  }
});

test('discarding a snapshot of which nothing came touches no file', async () => {
  const [remove, ended] = [vi.fn(), vi.fn()];
  await new SnapshotStager({ generations: { remove }, generation: 2, ended }).discard();
  expect([remove.mock.calls, ended.mock.calls]).toEqual([[], [[]]]);
});
