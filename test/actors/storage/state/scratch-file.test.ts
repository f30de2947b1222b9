import { linkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DamageError } from '../../../../actors/storage/errors.ts';
import { ScratchFile } from '../../../../actors/storage/state/scratch-file.ts';
import { bytesOf, scratchDirectory } from './fixtures.ts';

test('scratch bytes read back, unless they have changed or gone', () => {
  const directory = scratchDirectory();
  // The file loses its own name, so the test keeps another.
  const alias = join(directory, 'alias');
  writeFileSync(alias, '');
  linkSync(alias, join(directory, 'scratch'));
  const scratch = new ScratchFile(directory);
  const values = [bytesOf(10, 1), bytesOf(20, 2)];
  const readers = values.map((value) => scratch.write(value));
  expect(readers.map((read) => read())).toEqual(values);
  writeFileSync(alias, bytesOf(15, 3));
  for (const read of readers) expect(read).toThrow(DamageError);
  scratch.close();
  expect(() => scratch.close()).not.toThrow();
});
