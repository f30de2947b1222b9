/** A name is durable only once its folder is synced, so these note what each sync finds there. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  foundingIdentity,
  openDataDirectory,
} from '../../../actors/storage/data-directory/data-directory.ts';
import { syncFolder } from '../../../actors/storage/file-disk.ts';
import { levelBackend } from '../../../actors/storage/state/level-backend.ts';
import { syncDirectory } from '../../../actors/storage/state/level-files.ts';
import { scratchDirectory } from './state/fixtures.ts';

vi.mock('../../../actors/storage/file-disk.ts', { spy: true });
vi.mock('../../../actors/storage/state/level-files.ts', { spy: true });

function listingsAtSyncs(sync, folder: string) {
  const listings = [];
  vi.mocked(sync).mockImplementation((path) => {
    if (path === folder) listings.push(readdirSync(folder, { recursive: true }));
  });
  onTestFinished(() => void vi.mocked(sync).mockReset());
  return listings;
}

test("a generation's name is durable before anything can point to it", async () => {
  const path = scratchDirectory();
  const listings = listingsAtSyncs(syncDirectory, path);
  await (await levelBackend(path).claim().create(1)).close();
  expect(listings).toEqual([['generation-1']]);
});

test("a successor's files are durably in place before the folder that marks the move goes", async () => {
  const dir = scratchDirectory();
  const identity = foundingIdentity({ id: 0, peers: ['a:1'] });
  const directory = await openDataDirectory(dir);
  onTestFinished(() => directory.close());
  await directory.create(identity, async () => {});
  const listings = listingsAtSyncs(syncFolder, dir);
  await directory.succeed(identity, async () => {});
  const mark = 'successor.moving';
  const names = [mark, join(mark, 'wal'), 'wal'];
  expect(listings.slice(-3).map((listing) => names.filter((it) => listing.includes(it)))).toEqual([
    [mark, join(mark, 'wal')],
    [mark, 'wal'],
    ['wal'],
  ]);
});
