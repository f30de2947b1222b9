/**
 * Lets one thread of a process at a time go near a folder's file lock. That lock belongs to the
 * process: a second thread would be granted it too, or would drop it merely by closing the file.
 *
 * Threads and copies of this package share no memory, but they do share descriptors. So each
 * claimant keeps a file open in the folder, with the descriptor's number in it. A claim stands for
 * as long as that descriptor leads to that file, and Node.js closes it when the thread ends.
 */
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../disk.ts';
import { PRIVATE_FILE } from '../file-disk.ts';

const PREFIX = 'claim-';
/** Two that claim at the same moment see each other, withdraw, and try again at different times. */
const ATTEMPTS = 6;
const MAX_PAUSE_MS = 20;

export class ProcessGuard {
  readonly #folder: string;
  readonly #path: string;
  readonly #fd: number;

  private constructor(folder: string) {
    this.#folder = folder;
    this.#path = join(folder, PREFIX + randomUUID());
    this.#fd = openSync(this.#path, 'wx', PRIVATE_FILE);
  }

  static owns(name: string): boolean {
    return name.startsWith(PREFIX);
  }

  /** Undefined if the folder is taken within this process. */
  static async take(folder: string): Promise<ProcessGuard | undefined> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const guard = new ProcessGuard(folder);
      let isAlone = false;
      try {
        // Each writes before it looks, so of any two at least one sees the other.
        writeFileSync(guard.#fd, String(guard.#fd));
        isAlone = !guard.#others().some(stands);
      } finally {
        if (!isAlone) guard.release();
      }
      if (isAlone) return guard;
      await sleep(Math.random() * MAX_PAUSE_MS);
    }
    return undefined;
  }

  /**
   * Once the file lock is held, removes the claims that crashes have left. False if another process,
   * holding the lock a moment ago, did the same to this one.
   */
  settle(): boolean {
    for (const path of this.#others()) discard(path);
    return existsSync(this.#path);
  }

  release(): void {
    closeSync(this.#fd);
    discard(this.#path);
  }

  #others(): string[] {
    return readdirSync(this.#folder)
      .filter(ProcessGuard.owns)
      .map((name) => join(this.#folder, name))
      .filter((path) => path !== this.#path);
  }
}

function stands(path: string): boolean {
  try {
    const text = readFileSync(path, 'latin1');
    if (!/^\d{1,9}$/.test(text)) return false;
    const file = statSync(path, { bigint: true });
    const open = fstatSync(Number(text), { bigint: true });
    return file.dev === open.dev && file.ino === open.ino;
  } catch (error) {
    // It was withdrawn, its descriptor is closed, or it is another user's and so another process's.
    if (['ENOENT', 'EBADF', 'EACCES'].includes(codeOf(error) ?? '')) return false;
    throw error;
  }
}

function discard(path: string): void {
  try {
    rmSync(path, { force: true });
  } catch {
    // A claim whose descriptor is closed is only litter.
  }
}
