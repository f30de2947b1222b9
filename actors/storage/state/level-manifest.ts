/** LevelDB's MANIFEST: a log of edits to the set of its tables. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { PRIVATE_FILE, syncFolder } from '../file-disk.ts';
import { Cursor, KEY_TAG_BYTES, maskedCrc } from './level-coding.ts';
import { readAt, syncFile, withFile } from './level-files.ts';
import { damaged } from './manifest.ts';

export interface TableFile {
  readonly name: string;
  readonly level: number;
  readonly size: number;
  /** Its keys' bytes, in Latin-1 so that they compare as LevelDB compares them. */
  readonly smallest: string;
  readonly largest: string;
}

/** The files that make up the database after some edits. */
interface Version {
  readonly tables: Map<number, TableFile>;
  /** The oldest log that is still needed. */
  log: string | undefined;
  /** Where the last of those edits ends. */
  end: number;
}

const CURRENT = 'CURRENT';
const MANIFEST = /^MANIFEST-(\d+)$/;
const LEVELS = 7;
const BLOCK_BYTES = 32 * 1024;
const HEADER_BYTES = 7;
const Fragment = { whole: 1, last: 4 } as const;
const Tag = { comparator: 1, log: 2, pointer: 5, removed: 6, added: 7 } as const;

/** Follows the manifest of an open database. */
export class LevelManifest {
  readonly #path: string;
  readonly #version = emptyVersion();
  /** The tables of each level, in order. Only those of level 0 overlap each other. */
  levels: readonly (readonly TableFile[])[] = [];

  constructor(directory: string) {
    this.#path = join(directory, readCurrent(directory));
  }

  /** The oldest log that is still needed. */
  get log(): string | undefined {
    return this.#version.log;
  }

  /** Says whether the tables have changed. */
  refresh(): boolean {
    const { end, tables } = this.#version;
    const added = fs.statSync(this.#path).size - end;
    if (added <= 0) return false;
    const bytes = withFile(this.#path, (fd) => readAt(fd, end, added));
    for (const record of recordsOf(bytes, end)) apply(this.#version, record);
    const sorted = [...tables.values()].sort((a, b) => (a.smallest < b.smallest ? -1 : 1));
    this.levels = Array.from({ length: LEVELS }, (_, n) => sorted.filter((t) => t.level === n));
    return true;
  }
}

/**
 * Gives the tables of a closed database, and mends what a power cut can leave and LevelDB would
 * refuse. LevelDB writes an edit before it syncs the names in it, takes a torn edit for damage, and
 * deletes an old manifest and its logs before the change to CURRENT is synced. So the version to
 * open is the newest whose files are all there. If that is too old, the count of writes shows it.
 */
export async function recoverManifest(directory: string): Promise<TableFile[]> {
  const current = readCurrent(directory);
  const names = new Set(fs.readdirSync(directory));
  const manifests = [...names]
    .filter((name) => numberOf(name) >= numberOf(current))
    .sort((a, b) => numberOf(b) - numberOf(a));
  let fault: string | undefined;
  for (const [newer, name] of manifests.entries()) {
    const path = join(directory, name);
    const bytes = fs.readFileSync(path);
    const records = [...recordsOf(bytes, 0)];
    for (const edits of [records, records.slice(0, -1)]) {
      const version = emptyVersion();
      for (const record of edits) apply(version, record);
      if (version.log === undefined) continue;
      const tables = [...version.tables.values()];
      const lost = [version.log, ...tables.map((t) => t.name)].find((file) => !names.has(file));
      if (lost !== undefined) {
        if (records.at(-1)?.end === bytes.length) fault ??= `${lost} is missing`;
        continue;
      }
      if (version.end < bytes.length || newer > 0 || name !== current) {
        for (const unfinished of manifests.slice(0, newer)) fs.rmSync(join(directory, unfinished));
        fs.truncateSync(path, version.end);
        await syncFile(path, 'r+');
        writeCurrent(directory, name);
      }
      return tables;
    }
  }
  throw damaged(directory, fault ?? `${current} is missing or fails its checksum`);
}

function readCurrent(directory: string): string {
  const text = fs.readFileSync(join(directory, CURRENT), 'latin1');
  const name = text.slice(0, -1);
  if (text.endsWith('\n') && MANIFEST.test(name)) return name;
  throw damaged(directory, `${CURRENT} names no manifest`);
}

function writeCurrent(directory: string, name: string): void {
  const draft = join(directory, `${CURRENT}.new`);
  fs.writeFileSync(draft, `${name}\n`, { mode: PRIVATE_FILE, flush: true });
  syncFolder(directory);
  fs.renameSync(draft, join(directory, CURRENT));
  syncFolder(directory);
}

function numberOf(manifest: string): number {
  return Number(MANIFEST.exec(manifest)?.[1]);
}

function emptyVersion(): Version {
  return { tables: new Map(), log: undefined, end: 0 };
}

interface LogRecord {
  readonly edit: Buffer;
  readonly end: number;
}

/** Stops at the first record that is not whole. `bytes` are those of the file from `base` on. */
function* recordsOf(bytes: Buffer, base: number): Generator<LogRecord> {
  const fragments: Buffer[] = [];
  for (let offset = 0; ; ) {
    const room = BLOCK_BYTES - ((base + offset) % BLOCK_BYTES);
    if (room < HEADER_BYTES) offset += room;
    const start = offset + HEADER_BYTES;
    if (start > bytes.length) return;
    const end = start + bytes.readUInt16LE(offset + 4);
    if (end > bytes.length || maskedCrc(bytes, start - 1, end) !== bytes.readUInt32LE(offset)) {
      return;
    }
    fragments.push(bytes.subarray(start, end));
    const type = bytes[start - 1];
    if (type === Fragment.whole || type === Fragment.last) {
      yield { edit: Buffer.concat(fragments.splice(0)), end: base + end };
    }
    offset = end;
  }
}

function apply(version: Version, { edit, end }: LogRecord): void {
  const cursor = new Cursor(edit);
  const key = (): string => cursor.slice().subarray(0, -KEY_TAG_BYTES).toString('latin1');
  while (cursor.offset < edit.length) {
    const tag = cursor.varint();
    if (tag === Tag.comparator) {
      cursor.slice();
      continue;
    }
    // Every other field starts with a number, and most are no more than that.
    const first = cursor.varint();
    if (tag === Tag.log) version.log = fileName(first, 'log');
    else if (tag === Tag.pointer) cursor.slice();
    else if (tag === Tag.removed) version.tables.delete(cursor.varint());
    else if (tag === Tag.added) {
      const number = cursor.varint();
      const name = fileName(number, 'ldb');
      const size = cursor.varint();
      version.tables.set(number, { name, level: first, size, smallest: key(), largest: key() });
    }
  }
  version.end = end;
}

function fileName(number: number, extension: string): string {
  return `${String(number).padStart(6, '0')}.${extension}`;
}
