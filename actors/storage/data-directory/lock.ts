/** Node has no file locks, but an open LevelDB holds one, which the system frees on any exit. */
import { mkdirSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { codeOf, storageError } from '../disk.ts';
import { PRIVATE_FOLDER } from '../file-disk.ts';
import { InUseError } from './in-use.ts';

export const LOCK = 'lock';

/**
 * LevelDB would refuse a second open in this process too, but in doing so it closes the lock file,
 * and POSIX then drops the first one's lock.
 */
const held = new Set<string>();

export type Unlock = () => Promise<void>;

export async function lockDirectory(dir: string): Promise<Unlock> {
  const path = join(realpathSync(dir), LOCK);
  if (held.has(path)) throw new InUseError(dir);
  mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
  held.add(path);
  try {
    const database = await open(path).catch((error) => {
      if (isLocked(error)) throw error;
      // A power cut can leave the database unreadable. It holds nothing, so begin it again.
      for (const name of readdirSync(path)) if (name !== 'LOCK') rmSync(join(path, name));
      return open(path);
    });
    let closing: Promise<void> | undefined;
    return () => {
      closing ??= database.close().finally(() => held.delete(path));
      return closing;
    };
  } catch (error) {
    held.delete(path);
    if (isLocked(error)) throw new InUseError(dir);
    throw storageError('lock', dir, (error as Error).cause ?? error);
  }
}

async function open(path: string): Promise<ClassicLevel> {
  const database = new ClassicLevel(path);
  await database.open();
  return database;
}

function isLocked(error: unknown): boolean {
  return codeOf((error as Error).cause) === 'LEVEL_LOCKED';
}
