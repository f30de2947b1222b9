import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { fileDisk } from '../../../actors/storage/file-disk.ts';
import { scratchDirectory } from './state/fixtures.ts';

test('writes to one file share its descriptor', () => {
  const disk = fileDisk(scratchDirectory());
  onTestFinished(() => disk.close());
  disk.create('file');
  const before = readdirSync('/dev/fd').length;
  for (let offset = 0; offset < 50; offset++) disk.write('file', offset, Uint8Array.of(offset));
  expect(readdirSync('/dev/fd').length).toBeLessThanOrEqual(before);
  expect(disk.read('file').at(-1)).toBe(49);
});
