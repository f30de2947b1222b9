import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DamageError } from '../../../../actors/storage/errors.ts';
import { seal, unseal } from '../../../../actors/storage/state/checksum.ts';
import { SLICE_ROWS } from '../../../../actors/storage/state/engine.ts';
import { Batches } from '../../../../actors/storage/state/level-batches.ts';
import { readOverflow, writeOverflow } from '../../../../actors/storage/state/level-overflow.ts';
import { bytesOf, scratchDirectory, textOf } from './fixtures.ts';

const MIB = 1024 * 1024;
const WRITE = 7;

async function written(rows) {
  const directory = scratchDirectory();
  const reference = await writeOverflow(directory, WRITE, [rows]);
  async function read(write = WRITE, sealed = reference) {
    const frames = [];
    for await (const frame of readOverflow(directory, write, sealed)) frames.push([...frame]);
    return frames;
  }
  return { directory, file: join(directory, 'overflow'), reference, read };
}

test('rows come back in order, in bounded frames, and one larger than a frame too', async () => {
  const rows = [
    ['é€', bytesOf(3 * MIB, 1)],
    ['deleted', undefined],
    ['empty', bytesOf(0, 0)],
    ['next frame', bytesOf(2 * MIB, 2)],
    ['larger than a frame', bytesOf(5 * MIB, 3)],
  ];
  const frames = await (await written(rows)).read();
  expect(frames.map(({ length }) => length)).toEqual([3, 1, 1]);
  const isSame = ([key, value], at) => key === rows[at][0] && textOf(value) === textOf(rows[at][1]);
  expect(frames.flat().every(isSame)).toBe(true);
});

test('a bit flipped anywhere, or a file cut short, is damage', async () => {
  const { file, read } = await written([['key', bytesOf(5, 1)]]);
  const sound = readFileSync(file);
  for (let offset = 0; offset < sound.length; offset++) {
    for (const harmed of [sound.with(offset, sound[offset] ^ 16), sound.subarray(0, offset)]) {
      writeFileSync(file, harmed);
      await expect(read(), `at ${offset}`).rejects.toThrow(DamageError);
    }
  }
});

test('a reference fits only its own write, format and file', async () => {
  const { reference, read } = await written([['key', bytesOf(5, 1)]]);
  const other = await written([['key', bytesOf(5, 2)]]);
  await expect(read(WRITE + 1)).rejects.toThrow('the reference');
  const later = seal({ ...unseal(reference), format: 2 });
  await expect(read(WRITE, later)).rejects.toThrow('the reference');
  await expect(read(WRITE, other.reference)).rejects.toThrow('of another write');
});

test('other work has a turn between the slices of an overflow', async () => {
  const rows = Array.from({ length: 3 * SLICE_ROWS }, (_, i) => [`${i}`, bytesOf(1, i)]);
  const { directory, reference } = await written(rows);
  const putsByTurn = [0];
  let turn = setImmediate(function next() {
    putsByTurn.push(0);
    turn = setImmediate(next);
  });
  onTestFinished(() => clearImmediate(turn));
  const batch = () => ({
    length: 0,
    put() {
      this.length++;
      putsByTurn[putsByTurn.length - 1]++;
    },
    del: batch,
    write() {},
  });
  await new Batches({ get: () => reference, batch }, directory, () => {}).recover(WRITE);
  expect(putsByTurn.filter(Boolean)).toEqual([SLICE_ROWS, SLICE_ROWS, SLICE_ROWS]);
});
