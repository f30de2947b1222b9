import { StorageError } from './errors.ts';

export type SyncDone = (error?: Error) => void;

/**
 * The files of one folder. It has no promises, so that a simulator can drive it.
 *
 * A power cut may undo any part of a write until its file is synced, and any create, rename or
 * remove until the folder is synced. It never changes a byte that was not being written.
 */
export interface Disk {
  /** The folder, for messages. */
  readonly path: string;
  list(): string[];
  read(name: string): Uint8Array;
  /** Makes an empty file. The name must be free. */
  create(name: string): void;
  /** Writes all of `bytes` or throws, growing the file if need be. */
  write(name: string, offset: number, bytes: Uint8Array): void;
  rename(from: string, to: string): void;
  remove(name: string): void;
  /** Covers the writes made before the call. `done` is never called before this returns. */
  sync(name: string, done: SyncDone): void;
  syncFolder(done: SyncDone): void;
  /** These two block the thread, so they are for start-up and other rare steps. */
  syncNow(name: string): void;
  syncFolderNow(): void;
  /** Lets go of open files. A later call opens them again. */
  close(): void;
}

export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}

export function storageError(action: string, path: string, cause: unknown): StorageError {
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new StorageError(`Could not ${action} ${path}: ${reason}. ${remedyFor(cause)}`, { cause });
}

function remedyFor(cause: unknown): string {
  switch (codeOf(cause)) {
    case 'ENOSPC':
    case 'EDQUOT':
      return 'Free some space on that disk, then start the peer again.';
    case 'EACCES':
    case 'EPERM':
    case 'EROFS':
      return 'Give this user read and write access there, then start the peer again.';
    default:
      return 'Check the disk and the system log, then start the peer again.';
  }
}

/** Runs a step, and turns a system call's failure into a StorageError. */
export function attempt<Result>(action: string, path: string, step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    throw codeOf(error) === undefined ? error : storageError(action, path, error);
  }
}

export const DAMAGE_REMEDY =
  'This peer must not vote with what is left. Start it with --replace to rebuild it from the others.';
