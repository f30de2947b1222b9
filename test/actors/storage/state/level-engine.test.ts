import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SLICE_BYTES, SLICE_ROWS, Space } from '../../../../actors/storage/state/engine.ts';
import { LevelEngine } from '../../../../actors/storage/state/level-engine.ts';
import { TableVerifier } from '../../../../actors/storage/state/level-verifier.ts';
import { bytesOf, scratchDirectory, textOf } from './fixtures.ts';

const rows = (count, length = 1) =>
  Array.from({ length: count }, (_, i) => ({
    space: Space.values,
    key: `${i}`,
    value: bytesOf(length, i),
  }));

async function newEngine() {
  const path = scratchDirectory();
  const engine = await LevelEngine.create(path);
  onTestFinished(() => engine.close());
  return { path, engine };
}

/** It has one table, and a second verifier follows it. */
async function engineWithTable() {
  const { path, engine } = await newEngine();
  await engine.write(rows(2));
  await engine.defragment();
  const verifier = new TableVerifier(path);
  verifier.afterOpen();
  expect(verifier.tables).toHaveLength(1);
  return { path, engine, verifier, table: verifier.tables[0].name };
}

test('closing waits for a write that is under way', async () => {
  const { path, engine } = await newEngine();
  await Promise.all([engine.write(rows(1)), engine.close()]);
  const reopened = await LevelEngine.open(path);
  onTestFinished(() => reopened.close());
  expect(textOf(reopened.get('0'))).toBe('0');
});

test.each([
  ['rows', rows(2.5 * SLICE_ROWS)],
  ['bytes', rows(5, SLICE_BYTES / 2)],
])('a write of many %s reports each slice', async (_, changes) => {
  const onStep = vi.fn();
  await (await newEngine()).engine.write(changes, onStep);
  expect(onStep).toHaveBeenCalledTimes(2);
});

test('a write too large for one batch is whole once it resolves, and another may follow', async () => {
  const { path, engine } = await newEngine();
  const value = bytesOf(2 ** 20, 1);
  const large = rows(27).map((row) => ({ ...row, value }));
  await engine.write(large);
  expect(large.filter(({ key }) => !engine.get(key)).map(({ key }) => key)).toEqual([]);
  expect(readdirSync(path)).not.toContain('overflow');
  await engine.write([{ space: Space.values, key: '26' }]);
  await engine.close();
  const reopened = await LevelEngine.open(path);
  onTestFinished(() => reopened.close());
  expect([reopened.get('25')?.length, reopened.get('26')]).toEqual([value.length, undefined]);
});

test('a table that a compaction has removed is no damage', async () => {
  const { path, engine, verifier, table } = await engineWithTable();
  const verifyAhead = verifier.beforeScan(performance.now());
  await engine.write(rows(2));
  await engine.defragment();
  expect(readdirSync(path)).not.toContain(table);
  await expect(verifyAhead('')).resolves.toBeUndefined();
});

test('a table that is lost is named', async () => {
  const { path, engine, table } = await engineWithTable();
  await engine.close();
  // Opening starts a manifest in which every version has the table.
  await (await LevelEngine.open(path)).close();
  rmSync(join(path, table));
  await expect(LevelEngine.open(path)).rejects.toThrow(`${table} is missing`);
});

test('the reads of one turn share a look at the files', async () => {
  const { verifier } = await engineWithTable();
  const survey = vi.spyOn(verifier, 'survey');
  for (let turn = 1; turn <= 2; turn++) {
    for (const key of '01') verifier.beforeGet(Buffer.from(`${Space.values}${key}`));
    expect(survey).toHaveBeenCalledTimes(turn);
    await Promise.resolve();
  }
});
