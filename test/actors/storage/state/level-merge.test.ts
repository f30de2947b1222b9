import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { expect, onTestFinished, test } from 'vitest';
import { SLICE_ROWS } from '../../../../actors/storage/state/engine.ts';
import { TableMerge } from '../../../../actors/storage/state/level-merge.ts';
import { TableVerifier } from '../../../../actors/storage/state/level-verifier.ts';
import { scratchDirectory } from './fixtures.ts';

const ODD_KEYS = ['0', '1@7', '2', '2\0', '2é', '2\uffff', '2😀', `2${'long'.repeat(500)}`];
const NOT_ROWS = ['\0', 'writes'];

/** Its keys have been overwritten and deleted in turn, in a deep level and in two shallow tables. */
async function layeredDatabase() {
  const path = scratchDirectory();
  const db = new ClassicLevel(path, { compression: false });
  onTestFinished(() => db.close());
  const keys = [...ODD_KEYS, ...NOT_ROWS];
  while (keys.length < 4 * SLICE_ROWS) keys.push(`2key${keys.length}`);
  for (const step of [1, 2, 3]) {
    const changes = keys.flatMap((key, at) => {
      if (at % step > 0) return [];
      const put = { type: 'put', key, value: `${step}`.repeat(at % 300) };
      // Two changes of one key reach the same table.
      return at % 7 === step + 3 && at > 20
        ? [put, { type: 'del', key }]
        : [{ ...put, value: 'old' }, put];
    });
    await db.batch(changes);
    if (step === 1) await db.compactRange('\0', 'z');
    await db.close();
    await db.open();
  }
  const verifier = new TableVerifier(path);
  verifier.afterOpen();
  const expected = await db.iterator({ gte: '0', lt: 'writes' }).all();
  return { path, db, verifier, expected, merge: new TableMerge(path, verifier) };
}

const asText = (rows) =>
  rows.map(({ space, key, value }) => [space + key, `${Buffer.from(value)}`]);

function rest(merge) {
  const rows = merge.next();
  return rows.length === 0 ? [] : [...asText(rows), ...rest(merge)];
}

test("it gives what LevelDB's iterator does", async () => {
  const { merge, verifier, expected } = await layeredDatabase();
  expect(verifier.tables.length).toBeGreaterThan(2);
  expect(expected.map(([key]) => key)).toEqual(expect.arrayContaining(ODD_KEYS));
  expect(rest(merge)).toEqual(expected);
});

test.each([0, 1])(
  'it goes on when a compaction replaces the tables after %i steps',
  async (steps) => {
    const { merge, db, expected } = await layeredDatabase();
    const first = steps > 0 ? asText(merge.next()) : [];
    await db.compactRange('\0', 'z');
    expect([...first, ...rest(merge)]).toEqual(expected);
  },
);

test('a table that is missing with no compaction is an error', async () => {
  const { merge, path, verifier } = await layeredDatabase();
  rmSync(join(path, verifier.tables[0].name));
  expect(() => merge.next()).toThrow('ENOENT');
});
