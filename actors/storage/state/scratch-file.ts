/** A file with no name, which is never synced. Any exit frees it. */
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { invariant } from '../../../machines/invariant.ts';
import { crc32 } from '../crc32.ts';
import { PRIVATE_FILE } from '../file-disk.ts';
import type { Scratch, Spilled } from './engine.ts';
import { explain } from './level-files.ts';
import { damaged } from './manifest.ts';

export class ScratchFile implements Scratch {
  readonly #directory: string;
  #descriptor: number | undefined;
  #end = 0;

  constructor(directory: string) {
    this.#directory = directory;
    this.#attempt('write', () => {
      const path = join(directory, 'scratch');
      this.#descriptor = openSync(path, 'w+', PRIVATE_FILE);
      unlinkSync(path);
    });
  }

  write(bytes: Uint8Array): Spilled {
    const { length } = bytes;
    const offset = this.#end;
    const checksum = crc32(bytes);
    this.#attempt('write', () => writeFileSync(this.#open(), bytes));
    this.#end += length;
    return this.#reader(offset, length, checksum);
  }

  close(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) this.#attempt('close', () => closeSync(descriptor));
  }

  /** Made apart from `write`, whose closures would keep the bytes alive. */
  #reader(offset: number, length: number, checksum: number): Spilled {
    return () => {
      const bytes = this.#attempt('read', () => readAt(this.#open(), offset, length));
      if (bytes && crc32(bytes) === checksum) return bytes;
      throw damaged(this.#directory, 'its scratch file fails its checksum');
    };
  }

  #open(): number {
    invariant(this.#descriptor !== undefined, 'a scratch file is not used after its close');
    return this.#descriptor;
  }

  #attempt<T>(action: string, job: () => T): T {
    try {
      return job();
    } catch (error) {
      throw explain(error, action, this.#directory);
    }
  }
}

/** Undefined if the file is too short. */
export function readAt(descriptor: number, offset: number, length: number): Uint8Array | undefined {
  const bytes = new Uint8Array(length);
  return readSync(descriptor, bytes, 0, length, offset) === length ? bytes : undefined;
}
