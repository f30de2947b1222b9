/** A directory with a LevelDB database for each generation, and a file that names the live one. */
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { PRIVATE_FILE, PRIVATE_FOLDER, syncFolder } from '../file-disk.ts';
import { seal } from './checksum.ts';
import type { Backend, Engine, Generations } from './engine.ts';
import { LevelEngine, type LevelSizes } from './level-engine.ts';
import { attempt, explain, syncDirectory, unsealNumber } from './level-files.ts';

const POINTER_FILE = 'LIVE';
const GENERATION = /^generation-(\d+)$/;

export function levelBackend(path: string, sizes: LevelSizes = {}): Backend {
  return { name: path, claim: () => new LevelGenerations(resolve(path), sizes) };
}

class LevelGenerations implements Generations {
  readonly #path: string;
  readonly #sizes: LevelSizes;

  constructor(path: string, sizes: LevelSizes) {
    this.#path = path;
    this.#sizes = sizes;
  }

  live(): number | undefined {
    try {
      const pointer = readFileSync(join(this.#path, POINTER_FILE));
      return unsealNumber(pointer, this.#path, `the file ${POINTER_FILE}`);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw explain(error, 'open', this.#path);
    }
  }

  setLive(generation: number): void {
    const pointer = join(this.#path, POINTER_FILE);
    try {
      writeFileSync(`${pointer}.new`, seal(generation), { mode: PRIVATE_FILE, flush: true });
      renameSync(`${pointer}.new`, pointer);
      syncFolder(this.#path);
    } catch (error) {
      throw explain(error, 'switch', this.#path);
    }
  }

  list(): Promise<number[]> {
    return attempt('list', this.#path, async () => {
      await this.#ensureDirectory();
      const names = await readdir(this.#path);
      return names.flatMap((name) => GENERATION.exec(name)?.[1] ?? []).map(Number);
    });
  }

  async create(generation: number): Promise<Engine> {
    const path = this.#pathOf(generation);
    await attempt('create', path, async () => {
      await mkdir(path, PRIVATE_FOLDER);
      await syncDirectory(this.#path);
    });
    return LevelEngine.create(path, this.#sizes);
  }

  open(generation: number): Promise<Engine> {
    return LevelEngine.open(this.#pathOf(generation), this.#sizes);
  }

  remove(generation: number): Promise<void> {
    const path = this.#pathOf(generation);
    return attempt('remove', path, async () => {
      // A crash may have left the pointer renamed but not synced, and able to fall back to this.
      await syncDirectory(this.#path);
      await rm(path, { recursive: true, force: true });
    });
  }

  async #ensureDirectory(): Promise<void> {
    const topmost = await mkdir(this.#path, { recursive: true, mode: PRIVATE_FOLDER });
    if (topmost === undefined) return;
    for (let made = this.#path; made.length >= topmost.length; made = dirname(made)) {
      await syncDirectory(dirname(made));
    }
  }

  #pathOf(generation: number): string {
    return join(this.#path, `generation-${generation}`);
  }
}
