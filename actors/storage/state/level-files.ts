/** The small files that stand beside LevelDB's own, and the wording of failures in either. */

import { closeSync, openSync, readSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { concat, totalLength } from '../../../machines/state/kv/bytes.ts';
import { OperatorError } from '../../host/operator-error.ts';
import { DamageError, StorageError } from '../errors.ts';
import { PRIVATE_FILE, SYNCS_FOLDERS } from '../file-disk.ts';
import { unseal } from './checksum.ts';
import { damaged } from './manifest.ts';

export function unsealNumber(bytes: Uint8Array | undefined, place: string, what: string): number {
  const value = bytes && unseal(bytes);
  if (typeof value !== 'number') throw damaged(place, `${what} is missing or fails its checksum`);
  return value;
}

/** Opens a file, overwrites its start with `pieces` if given, and syncs it. */
export async function syncFile(path: string, flags: string, pieces?: Uint8Array[]): Promise<void> {
  const file = await open(path, flags, PRIVATE_FILE);
  try {
    if (pieces) await writeAll(file, pieces);
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function syncDirectory(path: string): Promise<void> {
  if (SYNCS_FOLDERS) await syncFile(path, 'r');
}

async function writeAll(file: FileHandle, pieces: Uint8Array[]): Promise<void> {
  const { bytesWritten } = await file.writev(pieces);
  // A write that fails halfway only says how far it got. The next gives the reason.
  if (bytesWritten < totalLength(pieces)) {
    await file.writeFile(concat(pieces).subarray(bytesWritten));
  }
}

export function withFile<T>(path: string, use: (fd: number) => T): T {
  const fd = openSync(path, 'r');
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Gives fewer bytes only where the file ends. */
export function readAt(fd: number, offset: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(length);
  for (let filled = 0; ; ) {
    const count = readSync(fd, bytes, filled, length - filled, offset + filled);
    filled += count;
    if (count === 0 || filled === length) return bytes.subarray(0, filled);
  }
}

/** How LevelDB and the system speak of a file that is garbled, cut short or gone. */
const SIGNS_OF_DAMAGE = /^Corruption|^NotFound|Invalid argument|no such file/i;

export function explain(error: unknown, action: string, place: string): Error {
  if ([DamageError, StorageError, OperatorError].some((kind) => error instanceof kind)) {
    return error as Error;
  }
  const root = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
  if (root.code === 'LEVEL_LOCKED') {
    return new OperatorError(`The state in ${place} is in use. Stop the peer that has it open.`);
  }
  if (SIGNS_OF_DAMAGE.test(root.message)) return damaged(place, root.message, error);
  // LevelDB's errors have the system's words, but not its code.
  const remedy = /no space left|quota exceeded/i.test(root.message)
    ? 'Free some space on that disk, then start the peer again.'
    : 'Check the disk and the system log, then start the peer again: with --replace, if a file ' +
      'stays unreadable.';
  return new StorageError(`Cannot ${action} the state in ${place}: ${root.message}. ${remedy}`, {
    cause: error,
  });
}

export async function attempt<T>(action: string, place: string, job: () => Promise<T>): Promise<T> {
  try {
    return await job();
  } catch (error) {
    throw explain(error, action, place);
  }
}
