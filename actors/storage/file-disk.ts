import * as fs from 'node:fs';
import { join } from 'node:path';
import type { Disk, SyncDone } from './disk.ts';

export const PRIVATE_FILE = 0o600;
export const PRIVATE_FOLDER = 0o700;

/** The log writes to two files at a time, however many it keeps. */
const MAX_OPEN_FILES = 4;

/** Windows cannot sync a folder; NTFS journals names by itself. */
export const SYNCS_FOLDERS = process.platform !== 'win32';

/** Windows can neither move a folder with an open file in it, nor always reuse such a file's name. */
const CLOSES_AT_ONCE = process.platform === 'win32';

interface OpenFile {
  readonly fd: number;
  /** The table of open files counts as one, and so does each sync in flight. */
  holders: number;
}

/** A folder, which must exist, on the real file system. */
export function fileDisk(path: string): Disk {
  return new FileDisk(path);
}

export function syncFolder(path: string): void {
  fileDisk(path).syncFolderNow();
}

class FileDisk implements Disk {
  readonly path: string;
  readonly #files = new Map<string, OpenFile>();

  constructor(path: string) {
    this.path = path;
  }

  list(): string[] {
    return fs.readdirSync(this.path);
  }

  read(name: string): Uint8Array {
    return fs.readFileSync(join(this.path, name));
  }

  create(name: string): void {
    this.#forget(name);
    this.#open(name, 'wx');
  }

  write(name: string, offset: number, bytes: Uint8Array): void {
    const { fd } = this.#open(name);
    for (let written = 0; written < bytes.length; ) {
      written += fs.writeSync(fd, bytes, written, bytes.length - written, offset + written);
    }
  }

  rename(from: string, to: string): void {
    fs.renameSync(join(this.path, from), join(this.path, to));
    this.#forget(from);
    this.#forget(to);
  }

  remove(name: string): void {
    // Blocks are freed by the last close, so holding the file moves that work off this thread.
    this.#open(name);
    fs.unlinkSync(join(this.path, name));
    this.#forget(name);
  }

  sync(name: string, done: SyncDone): void {
    const file = this.#open(name);
    file.holders++;
    fs.fdatasync(file.fd, (error) => {
      release(file);
      done(error ?? undefined);
    });
  }

  syncFolder(done: SyncDone): void {
    if (!SYNCS_FOLDERS) {
      setImmediate(done);
      return;
    }
    const fd = fs.openSync(this.path, 'r');
    fs.fsync(fd, (error) => fs.close(fd, () => done(error ?? undefined)));
  }

  syncNow(name: string): void {
    fs.fdatasyncSync(this.#open(name).fd);
  }

  syncFolderNow(): void {
    if (!SYNCS_FOLDERS) return;
    const fd = fs.openSync(this.path, 'r');
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  }

  close(): void {
    for (const name of this.#files.keys()) this.#forget(name);
  }

  #open(name: string, flags = 'r+'): OpenFile {
    let file = this.#files.get(name);
    if (file === undefined) {
      file = { fd: fs.openSync(join(this.path, name), flags, PRIVATE_FILE), holders: 1 };
      const [oldest] = this.#files.keys();
      if (oldest !== undefined && this.#files.size === MAX_OPEN_FILES) this.#forget(oldest);
      this.#files.set(name, file);
    }
    return file;
  }

  #forget(name: string): void {
    const file = this.#files.get(name);
    this.#files.delete(name);
    if (file !== undefined) release(file);
  }
}

function release(file: OpenFile): void {
  if (--file.holders > 0) return;
  if (CLOSES_AT_ONCE) fs.closeSync(file.fd);
  // Only a sync vouches for data, so a failed close has nothing to add.
  else fs.close(file.fd, () => {});
}
