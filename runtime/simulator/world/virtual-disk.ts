/** A folder in memory that loses, in a crash, whatever a real disk is allowed to lose. */
import type { Clock, Random } from '../../../actors/host/ports.ts';
import type { Disk, SyncDone } from '../../../actors/storage/disk.ts';

export const SECTOR_BYTES = 512;

export interface VirtualDiskOptions {
  readonly clock: Pick<Clock, 'setTimeout'>;
  readonly random: Random;
  /** The mean. Each sync takes from half to one and a half times as long. */
  readonly syncLatencyMs?: number;
}

/** Bytes that grow on demand. */
class Contents {
  #buffer = new Uint8Array(0);
  length = 0;

  write(offset: number, bytes: Uint8Array): void {
    const end = offset + bytes.length;
    if (end > this.#buffer.length) {
      const grown = new Uint8Array(Math.max(end, this.length * 2));
      grown.set(this.#buffer);
      this.#buffer = grown;
    }
    this.#buffer.set(bytes, offset);
    this.length = Math.max(this.length, end);
  }

  copy(): Uint8Array {
    return this.#buffer.slice(0, this.length);
  }
}

interface Write {
  /** Its place among all changes to the disk. */
  readonly turn: number;
  readonly offset: number;
  readonly bytes: Uint8Array;
}

interface File {
  cached: Contents;
  readonly stored: Contents;
  readonly unsynced: Write[];
}

/** A create has only `to`, a remove only `from`, and a rename, which is atomic, both. */
interface Move {
  readonly turn: number;
  readonly file: File;
  readonly from?: string;
  readonly to?: string;
}

export class VirtualDisk implements Disk {
  readonly path = 'wal';
  syncLatencyMs: number;
  /** While set, making or growing a file fails with ENOSPC. Overwriting still works. */
  full = false;
  /** While set, syncs fail with EIO. As on Linux, their writes stay readable but are not retried. */
  failSyncs = false;

  readonly #clock: VirtualDiskOptions['clock'];
  readonly #random: Random;
  readonly #storedNames = new Map<string, File>();
  readonly #unsyncedMoves: Move[] = [];
  #names = new Map<string, File>();
  #turn = 0;
  #crashes = 0;
  /** While it hangs, the syncs that have come due. */
  #hung: (() => void)[] | undefined;

  constructor({ clock, random, syncLatencyMs = 1 }: VirtualDiskOptions) {
    this.#clock = clock;
    this.#random = random;
    this.syncLatencyMs = syncLatencyMs;
  }

  get isHung(): boolean {
    return this.#hung !== undefined;
  }

  /** Replaces all that it holds with these files, as if they had been synced. */
  load(files: ReadonlyMap<string, Uint8Array>): void {
    this.#unsyncedMoves.length = 0;
    this.#storedNames.clear();
    for (const [name, bytes] of files) {
      const file = { cached: new Contents(), stored: new Contents(), unsynced: [] };
      file.cached.write(0, bytes);
      file.stored.write(0, bytes);
      this.#storedNames.set(name, file);
    }
    this.#names = new Map(this.#storedNames);
  }

  /** No sync completes until `release`. */
  hang(): void {
    this.#hung ??= [];
  }

  release(): void {
    const hung = this.#hung ?? [];
    this.#hung = undefined;
    for (const finish of hung) this.#clock.setTimeout(finish, 0);
  }

  /** Like kill -9: no pending sync completes, and the page cache survives, still unsynced. */
  crashProcess(): void {
    this.#crashes++;
  }

  /** A power cut: each unsynced sector is kept, lost or torn, and each move kept or lost. */
  crash(): void {
    this.crashProcess();
    for (const move of this.#unsyncedMoves.splice(0)) {
      if (this.#random() < 0.5) apply(move, this.#storedNames);
    }
    this.#names = new Map(this.#storedNames);
    for (const file of this.#names.values()) {
      for (const write of file.unsynced.splice(0)) this.#storePartly(file, write);
      file.cached = new Contents();
      file.cached.write(0, file.stored.copy());
    }
  }

  list(): string[] {
    return [...this.#names.keys()];
  }

  read(name: string): Uint8Array {
    return this.#file(name).cached.copy();
  }

  create(name: string): void {
    if (this.#names.has(name)) throw systemError('EEXIST', `${name} already exists`);
    if (this.full) throw noSpace();
    const file = { cached: new Contents(), stored: new Contents(), unsynced: [] };
    this.#move({ turn: ++this.#turn, file, to: name });
  }

  write(name: string, offset: number, bytes: Uint8Array): void {
    const file = this.#file(name);
    const room = this.full ? Math.max(0, file.cached.length - offset) : bytes.length;
    const written = new Uint8Array(bytes.subarray(0, room));
    if (written.length > 0) {
      file.cached.write(offset, written);
      file.unsynced.push({ turn: ++this.#turn, offset, bytes: written });
    }
    if (written.length < bytes.length) throw noSpace();
  }

  rename(from: string, to: string): void {
    this.#move({ turn: ++this.#turn, file: this.#file(from), from, to });
  }

  remove(name: string): void {
    this.#move({ turn: ++this.#turn, file: this.#file(name), from: name });
  }

  sync(name: string, done: SyncDone): void {
    const file = this.#file(name);
    const turn = this.#turn;
    this.#later(() => done(this.#storeFile(file, turn)));
  }

  syncFolder(done: SyncDone): void {
    const turn = this.#turn;
    this.#later(() => done(this.#storeMoves(turn)));
  }

  syncNow(name: string): void {
    const error = this.#storeFile(this.#file(name), this.#turn);
    if (error !== undefined) throw error;
  }

  syncFolderNow(): void {
    const error = this.#storeMoves(this.#turn);
    if (error !== undefined) throw error;
  }

  close(): void {
    // Nothing is held open.
  }

  #file(name: string): File {
    const file = this.#names.get(name);
    if (file === undefined) throw systemError('ENOENT', `${name} does not exist`);
    return file;
  }

  #move(move: Move): void {
    apply(move, this.#names);
    this.#unsyncedMoves.push(move);
  }

  #later(complete: () => void): void {
    const crashes = this.#crashes;
    const delayMs = this.syncLatencyMs * (0.5 + this.#random());
    const finish = (): void => {
      if (this.#hung) this.#hung.push(finish);
      else if (crashes === this.#crashes) complete();
    };
    this.#clock.setTimeout(finish, delayMs);
  }

  #storeFile(file: File, turn: number): Error | undefined {
    for (const write of takeThrough(file.unsynced, turn)) {
      if (this.failSyncs) this.#storePartly(file, write);
      else file.stored.write(write.offset, write.bytes);
    }
    return this.failSyncs ? ioError() : undefined;
  }

  #storeMoves(turn: number): Error | undefined {
    if (this.failSyncs) return ioError();
    for (const move of takeThrough(this.#unsyncedMoves, turn)) apply(move, this.#storedNames);
    return undefined;
  }

  /** A torn sector has new bytes on one side of some point, and old bytes on the other. */
  #storePartly({ stored }: File, { offset, bytes }: Write): void {
    for (let start = 0; start < bytes.length; ) {
      const end = Math.min(bytes.length, start + SECTOR_BYTES - ((offset + start) % SECTOR_BYTES));
      const fate = this.#random();
      const tear = start + Math.floor(this.#random() * (end - start));
      if (fate < 0.5) stored.write(offset + start, bytes.subarray(start, end));
      else if (fate < 0.6) stored.write(offset + start, bytes.subarray(start, tear));
      else if (fate < 0.7) stored.write(offset + tear, bytes.subarray(tear, end));
      start = end;
    }
  }
}

function apply({ file, from, to }: Move, names: Map<string, File>): void {
  if (from !== undefined) names.delete(from);
  if (to !== undefined) names.set(to, file);
}

function takeThrough<Change extends { turn: number }>(changes: Change[], turn: number): Change[] {
  return changes.splice(0, changes.findLastIndex((change) => change.turn <= turn) + 1);
}

function systemError(code: string, message: string): Error {
  return Object.assign(new Error(`${code}: ${message}`), { code });
}

function noSpace(): Error {
  return systemError('ENOSPC', 'no space left on device');
}

function ioError(): Error {
  return systemError('EIO', 'i/o error');
}
