/**
 * The changes of one large revision, copied out of the store for its watchers to read a part at a
 * time. History would not do, since the very next write may compact such a revision away.
 */
import { readUint32, writeUint32 } from '../../machines/state/kv/bytes.ts';
import type { Key, KvEvent } from '../../machines/state/kv/commands.ts';
import { eventOf } from '../../machines/state/kv/events.ts';
import type { View } from '../../machines/state/kv/head.ts';
import { positionOf, recordWrittenAt } from '../../machines/state/kv/history.ts';
import { isInSpan, type KeyRecord, keyOf } from '../../machines/state/kv/record.ts';
import { tombstoneAt } from '../../machines/state/kv/runs.ts';
import type { Span } from '../../machines/state/kv/tables.ts';
import type { Scratch, Spilled } from '../storage/state/engine.ts';

const PART_BYTES = 256 * 1024;
/** A change is the lengths of the record that it replaced and of the one it wrote, and then both. */
const HEADER_BYTES = 8;

interface Part {
  readonly read: Spilled;
  /** Deletes go in the order of their keys, so a watcher of a few can pass over most parts. */
  readonly least: Key;
  readonly greatest: Key;
}

export class Spool {
  /** The journal position after its last change. */
  readonly end: number;
  bytes = 0;
  isClosed = false;
  readonly #scratch: Scratch;
  readonly #parts: Part[] = [];

  constructor(view: View, revision: number, scratch: Scratch) {
    this.#scratch = scratch;
    this.end = positionOf(view, revision + 1);
    try {
      this.#copy(view, positionOf(view, revision));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The number of the first part, from `start` on, that may have a change in the span. */
  find({ from, to }: Span, start = 0): number | undefined {
    for (let index = start; index < this.#parts.length; index++) {
      const { least, greatest } = this.#parts[index] as Part;
      if (least < to && greatest >= from) return index;
    }
    return undefined;
  }

  events(span: Span, part: number): KvEvent[] {
    const bytes = (this.#parts[part] as Part).read();
    const events: KvEvent[] = [];
    for (let at = 0; at < bytes.length; ) {
      const middle = at + HEADER_BYTES + readUint32(bytes, at);
      const replaced = bytes.subarray(at + HEADER_BYTES, middle);
      at = middle + readUint32(bytes, at + 4);
      if (!isInSpan(replaced, span)) continue;
      events.push(eventOf(keyOf(replaced), replaced, bytes.subarray(middle, at)));
    }
    return events;
  }

  /** The events of each part from `start` on. It ends early if the spool is closed. */
  *eventsFrom(span: Span, start: number): Generator<KvEvent[]> {
    let part = this.find(span, start);
    for (; part !== undefined && !this.isClosed; part = this.find(span, part + 1)) {
      yield this.events(span, part);
    }
  }

  close(): void {
    this.isClosed = true;
    this.#scratch.close();
  }

  #copy({ store }: View, start: number): void {
    let buffer = new Uint8Array(PART_BYTES);
    for (let position = start; position < this.end; ) {
      let length = 0;
      let least: Key | undefined;
      let greatest = '';
      for (; position < this.end; position++) {
        const replaced = store.journal.at(position);
        const key = keyOf(replaced);
        const written = tombstoneAt(store, key, position) ?? recordWrittenAt(store, key, position);
        const size = HEADER_BYTES + replaced.length + written.length;
        if (length > 0 && length + size > PART_BYTES) break;
        if (size > buffer.length) buffer = new Uint8Array(size);
        writeChange(buffer, length, replaced, written);
        length += size;
        if (least === undefined || key < least) least = key;
        if (key > greatest) greatest = key;
      }
      const read = this.#scratch.write(buffer.subarray(0, length));
      this.#parts.push({ read, least: least as Key, greatest });
      this.bytes += length;
    }
  }
}

function writeChange(bytes: Uint8Array, at: number, replaced: KeyRecord, written: KeyRecord): void {
  writeUint32(bytes, at, replaced.length);
  writeUint32(bytes, at + 4, written.length);
  bytes.set(replaced, at + HEADER_BYTES);
  bytes.set(written, at + HEADER_BYTES + replaced.length);
}
