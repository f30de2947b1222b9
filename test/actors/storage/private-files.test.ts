import { chmodSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { lockDirectory } from '../../../actors/storage/data-directory/lock.ts';
import { levelBackend } from '../../../actors/storage/state/level-backend.ts';
import { scratchDirectory } from './state/fixtures.ts';

test("LevelDB's folders and files are private, those of an earlier release included", async () => {
  const umask = process.umask(0o022);
  onTestFinished(() => void process.umask(umask));
  const dir = scratchDirectory();
  const shared = () =>
    readdirSync(dir, { recursive: true }).filter((name) => statSync(join(dir, name)).mode & 0o077);
  onTestFinished(await lockDirectory(dir));
  const generations = levelBackend(dir).claim();
  const engine = await generations.create(1);
  generations.setLive(1);
  expect(shared()).toEqual([]);
  await engine.write([{ space: 0, key: 'k', value: new Uint8Array(1) }]);
  await engine.defragment();
  await engine.close();
  expect(shared()).toEqual([]);

  chmodSync(join(dir, 'generation-1'), 0o755);
  chmodSync(join(dir, 'generation-1/LOCK'), 0o644);
  const reopened = await generations.open(1);
  expect(shared()).toEqual([]);
  await reopened.close();
});
