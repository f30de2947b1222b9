/** Reads what recorder.c wrote, and rebuilds the folder as a power cut could have left it. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const KINDS = [
  'create',
  'mkdir',
  'rename',
  'remove',
  'write',
  'truncate',
  'sync',
  'synced',
  'syncFailed',
] as const;
const HEAD_BYTES = 40;
const SECTOR_BYTES = 512;

/** Places in a trace are offsets in its file. A cut at one has had the calls that end by it. */
export interface Call {
  readonly kind: (typeof KINDS)[number];
  readonly path: string;
  readonly end: number;
  /** A write that both replaces bytes and adds some. */
  isOverEnd?: boolean;
}

interface Effect {
  readonly end: number;
  /** Where a sync made it durable, or Infinity. */
  durable: number;
}

/** With no data, it sets the file's size to `at`. */
interface Write extends Effect {
  readonly at: number;
  readonly data?: Buffer;
}

type Place = readonly [folder: Inode, name: string];

/** A rename has both places, and is kept or undone whole. */
interface Naming extends Effect {
  readonly inode: Inode;
  readonly from?: Place;
  readonly to?: Place;
}

interface Inode {
  /** Of a folder, as its process sees them. */
  readonly entries?: Map<string, Inode>;
  readonly writes: Write[];
  unsynced: Effect[];
  size?: number;
}

/** Each says whether one more thing that was never synced has reached the disk all the same. */
export interface Luck {
  name(): boolean;
  sector(): boolean;
  size(): boolean;
}

export class Trace {
  readonly calls: Call[] = [];
  readonly #root: Inode = { entries: new Map(), writes: [], unsynced: [] };
  readonly #namings: Naming[] = [];
  readonly #byNumber = new Map<number, Inode>();
  /** What each thread's sync covers. */
  readonly #syncing = new Map<number, Effect[]>();

  constructor(bytes: Buffer) {
    for (let start = 0; start < bytes.length; ) {
      const [kind, inode, at, pathBytes, dataBytes] = [0, 1, 2, 3, 4].map((field) =>
        Number(bytes.readBigUInt64LE(start + 8 * field)),
      );
      const dataAt = start + HEAD_BYTES + pathBytes;
      const path = bytes.toString('utf8', start + HEAD_BYTES, dataAt) || '/';
      start = dataAt + dataBytes;
      const call = { kind: KINDS[kind], path, end: start };
      this.calls.push(call);
      this.#follow(call, inode, at, bytes.subarray(dataAt, start));
    }
  }

  /** Fills `folder`, which is empty. */
  rebuild(folder: string, cut: number, luck: Luck) {
    const entries = new Map<Inode, Map<string, Inode>>();
    const entriesOf = (inode) => entries.get(inode) ?? entries.set(inode, new Map()).get(inode);
    for (const { inode, from, to, end, durable } of this.#namings) {
      if (end > cut || (durable > cut && !luck.name())) continue;
      if (from && entriesOf(from[0]).get(from[1]) === inode) entriesOf(from[0]).delete(from[1]);
      if (to) entriesOf(to[0]).set(to[1], inode);
    }
    const fill = (path: string, parent: Inode) => {
      for (const [name, inode] of entriesOf(parent)) {
        if (inode.entries) {
          mkdirSync(join(path, name));
          fill(join(path, name), inode);
        } else writeFileSync(join(path, name), contentOf(inode, cut, luck));
      }
    };
    fill(folder, this.#root);
  }

  #follow(call: Call, number: number, at: number, data: Buffer) {
    const { kind, path, end } = call;
    const effect = { end, durable: Number.POSITIVE_INFINITY };
    if (kind === 'create' || kind === 'mkdir') {
      const inode = { entries: kind === 'mkdir' ? new Map() : undefined, writes: [], unsynced: [] };
      this.#byNumber.set(number, inode);
      this.#name({ ...effect, inode, to: this.#placeOf(path) });
      return;
    }
    if (kind === 'rename' || kind === 'remove') {
      const from = this.#placeOf(path);
      const to = kind === 'rename' ? this.#placeOf(data.toString()) : undefined;
      this.#name({ ...effect, inode: from[0].entries.get(from[1]), from, to });
      return;
    }
    const inode = path === '/' ? this.#root : this.#byNumber.get(number);
    if (kind === 'write' || kind === 'truncate') {
      const write = { ...effect, at, data: kind === 'write' ? data : undefined };
      const { size = 0 } = inode;
      call.isOverEnd = at < size && endOf(write) > size;
      inode.size = kind === 'write' ? Math.max(size, endOf(write)) : at;
      inode.writes.push(write);
      inode.unsynced.push(write);
    } else if (kind === 'sync') this.#syncing.set(at, [...inode.unsynced]);
    else {
      const covered = new Set(this.#syncing.get(at));
      if (kind === 'synced') for (const it of covered) it.durable = Math.min(it.durable, end);
      // After a failed sync, Linux never tries to store those bytes again.
      if (kind === 'synced' || !inode.entries) {
        inode.unsynced = inode.unsynced.filter((it) => !covered.has(it));
      }
    }
  }

  #name(naming: Naming) {
    const { inode, from, to } = naming;
    this.#namings.push(naming);
    from?.[0].entries.delete(from[1]);
    to?.[0].entries.set(to[1], inode);
    for (const place of [from, to]) place?.[0].unsynced.push(naming);
  }

  #placeOf(path: string): Place {
    const names = dirname(path).split('/').filter(Boolean);
    return [names.reduce((folder, name) => folder.entries.get(name), this.#root), basename(path)];
  }
}

/** A file's size and its sectors reach the disk apart, so it may end early or in zeros. */
function contentOf({ writes }: Inode, cut: number, luck: Luck) {
  const made = writes.filter(({ end }) => end <= cut);
  const bytes = Buffer.alloc(made.reduce((most, it) => Math.max(most, endOf(it)), 0));
  let size = 0;
  for (const write of made) {
    const { at, data } = write;
    const isDurable = write.durable <= cut;
    if (isDurable || luck.size()) {
      size = data ? Math.max(size, endOf(write)) : at;
      if (!data) bytes.fill(0, at);
    }
    if (isDurable) data?.copy(bytes, at);
    for (let from = at; !isDurable && from < endOf(write); ) {
      const to = Math.min(endOf(write), from - (from % SECTOR_BYTES) + SECTOR_BYTES);
      if (luck.sector()) data.copy(bytes, from, from - at, to - at);
      from = to;
    }
  }
  return bytes.subarray(0, size);
}

function endOf({ at, data }: Write) {
  return at + (data?.length ?? 0);
}
