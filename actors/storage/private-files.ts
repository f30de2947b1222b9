/** LevelDB gives its files the process's default mode, which an embedded peer may not change. */
import { chmod, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { PRIVATE_FILE, PRIVATE_FOLDER } from './file-disk.ts';

export class PrivateFiles {
  readonly #folder: string;
  #known: ReadonlySet<string> | undefined;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Gives the names in the folder, once those that are new since the last call are private. */
  async restrict(): Promise<string[]> {
    // A file may be gone by now, or belong to another user, and some file systems have no modes.
    const attempt = (path: string, mode: number): Promise<void> =>
      chmod(path, mode).catch(() => {});
    if (!this.#known) await attempt(this.#folder, PRIVATE_FOLDER);
    const names = await readdir(this.#folder);
    for (const name of names) {
      if (!this.#known?.has(name)) await attempt(join(this.#folder, name), PRIVATE_FILE);
    }
    this.#known = new Set(names);
    return names;
  }
}
