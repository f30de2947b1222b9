/**
 * The changes of a large revision, or of those next to one, copied out of the store for watchers to
 * read a part at a time. History would not do, since such a revision can crowd all others out of it,
 * and the very next write may then compact that one away too.
 */

import { bisect } from '../../machines/state/bisect.ts';
import { readUint32, writeUint32 } from '../../machines/state/kv/bytes.ts';
import type { Key, KvEvent } from '../../machines/state/kv/commands.ts';
import { eventOf } from '../../machines/state/kv/events.ts';
import type { View } from '../../machines/state/kv/head.ts';
import { positionOf, recordWrittenAt } from '../../machines/state/kv/history.ts';
import { isInSpan, type KeyRecord, keyOf, modRevisionOf } from '../../machines/state/kv/record.ts';
import { tombstoneAt } from '../../machines/state/kv/runs.ts';
import type { Span } from '../../machines/state/kv/tables.ts';
import type { Scratch, Spilled } from '../storage/state/engine.ts';

const PART_BYTES = 256 * 1024;
/** A change is the lengths of the record that it replaced and of the one it wrote, and then both. */
const HEADER_BYTES = 8;

interface Part {
  readonly revision: number;
  readonly read: Spilled;
  /** Deletes go in the order of their keys, so a watcher of a few can pass over most parts. */
  readonly least: Key;
  readonly greatest: Key;
}

export class Spool {
  /** It has the revisions in [from, to). */
  readonly from: number;
  readonly to: number;
  bytes = 0;
  isClosed = false;
  readonly #scratch: Scratch;
  readonly #parts: Part[] = [];

  constructor(view: View, from: number, to: number, scratch: Scratch) {
    this.#scratch = scratch;
    this.from = from;
    this.to = to;
    try {
      this.#copy(view, positionOf(view, from), positionOf(view, to));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The number of the first part that is not of an earlier revision. */
  startOf(revision: number): number {
    return bisect(this.#parts.length, (index) => this.revisionOf(index) < revision);
  }

  /** With no part, the revision after its last. */
  revisionOf(part: number | undefined): number {
    return part === undefined ? this.to : (this.#parts[part] as Part).revision;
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

  /** The events of each part from `start` to the end of its revision, or until the spool is closed. */
  *eventsFrom(span: Span, start: number): Generator<KvEvent[]> {
    const end = this.startOf(this.revisionOf(start) + 1);
    let part = this.find(span, start);
    for (; part !== undefined && part < end && !this.isClosed; part = this.find(span, part + 1)) {
      yield this.events(span, part);
    }
  }

  close(): void {
    this.isClosed = true;
    this.#scratch.close();
  }

  #copy({ store }: View, start: number, end: number): void {
    let buffer = new Uint8Array(PART_BYTES);
    for (let position = start; position < end; ) {
      let length = 0;
      let revision = 0;
      let least: Key | undefined;
      let greatest = '';
      for (; position < end; position++) {
        const replaced = store.journal.at(position);
        const key = keyOf(replaced);
        const written = tombstoneAt(store, key, position) ?? recordWrittenAt(store, key, position);
        const size = HEADER_BYTES + replaced.length + written.length;
        if (length > 0 && (length + size > PART_BYTES || modRevisionOf(written) > revision)) break;
        revision = modRevisionOf(written);
        if (size > buffer.length) buffer = new Uint8Array(size);
        writeChange(buffer, length, replaced, written);
        length += size;
        if (least === undefined || key < least) least = key;
        if (key > greatest) greatest = key;
      }
      const read = this.#scratch.write(buffer.subarray(0, length));
      this.#parts.push({ revision, read, least: least as Key, greatest });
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
