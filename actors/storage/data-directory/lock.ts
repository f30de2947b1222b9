/** Node has no file locks, but an open LevelDB holds one, which the system frees on any exit. */

import { mkdirSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { ClassicLevel } from 'classic-level';
import { codeOf, storageError } from '../disk.ts';
import { PRIVATE_FOLDER } from '../file-disk.ts';
import { PrivateFiles } from '../private-files.ts';
import { InUseError } from './in-use.ts';
import { ProcessGuard } from './process-guard.ts';

export const LOCK = 'lock';

export type Unlock = () => Promise<void>;

export async function lockDirectory(dir: string): Promise<Unlock> {
  const path = join(realpathSync(dir), LOCK);
  mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
  const guard = await ProcessGuard.take(path);
  if (!guard) throw new InUseError(dir);
  let database: ClassicLevel;
  try {
    database = await open(path).catch((error) => {
      if (isLocked(error)) throw error;
      // A power cut can leave the database unreadable. It holds nothing, so begin it again.
      for (const name of readdirSync(path)) {
        if (name !== 'LOCK' && !ProcessGuard.owns(name)) rmSync(join(path, name));
      }
      return open(path);
    });
  } catch (error) {
    guard.release();
    if (isLocked(error)) throw new InUseError(dir);
    throw storageError('lock', dir, (error as Error).cause ?? error);
  }
  let closing: Promise<void> | undefined;
  const unlock: Unlock = () => {
    closing ??= database.close().finally(() => guard.release());
    return closing;
  };
  if (guard.settle()) return unlock;
  await unlock();
  throw new InUseError(dir);
}

async function open(path: string): Promise<ClassicLevel> {
  // Only now, since threads that take no lock use the directory too.
  const { ClassicLevel } = await import('classic-level');
  const database = new ClassicLevel(path);
  await database.open();
  await new PrivateFiles(path).restrict().catch(() => {});
  return database;
}

function isLocked(error: unknown): boolean {
  return codeOf((error as Error).cause) === 'LEVEL_LOCKED';
}
