/** Appends groups, prepares the next segment in the background and deletes trimmed ones. */
import { join } from 'node:path';
import { invariant } from '../../../machines/invariant.ts';
import type { AcceptorRecord } from '../../../machines/paxos/durable.ts';
import { sizeOf } from '../../../machines/paxos/instance.ts';
import { lengthOf } from '../../../transport/pieces.ts';
import type { Fail } from '../../host/ports.ts';
import { type Disk, type SyncDone, storageError } from '../disk.ts';
import {
  encodeGroup,
  FIRST_GROUP_AT,
  newSegment,
  type Owner,
  type Segment,
  UNFINISHED_SEGMENT,
} from './format.ts';
import type { Segments } from './recovery.ts';
import { advance, FILL_STEP_BYTES, seal, writeAtEnd, writeZeros } from './segment.ts';

/** For groups this large, writing zeros first costs more than a sync that has to allocate blocks. */
export const SPARSE_GROUP_BYTES = 128 * 1024;

export interface Wal {
  /** One at a time. `synced` is called later, once the record would survive a power cut. */
  append(record: AcceptorRecord, synced: () => void): void;
  /** Closes the disk too. An append in flight may or may not be kept, and is not reported. */
  close(): void;
  /** The disk space that the segments take. */
  readonly bytes: number;
}

export interface WriterOptions {
  readonly disk: Disk;
  readonly identity: Owner;
  readonly fail: Fail;
  readonly segmentBytes: number;
}

export class WalWriter implements Wal {
  readonly #options: WriterOptions;
  readonly #disk: Disk;
  readonly #closed: Segment[];
  #active: Segment;
  #spare: Segment | undefined;
  #preparing = false;
  /** The groups written since the log was opened or last rolled. */
  #written = { groups: 0, bytes: 0 };
  #appending = false;
  /** Final: a sync that succeeds after a failed one says nothing of the earlier bytes. */
  #stopped = false;

  constructor(options: WriterOptions, { closed, active, spare }: Segments) {
    this.#options = options;
    this.#disk = options.disk;
    this.#closed = closed;
    this.#active = active;
    this.#spare = spare;
  }

  get bytes(): number {
    let bytes = this.#spare?.size ?? 0;
    for (const { size, end } of [...this.#closed, this.#active]) bytes += Math.max(size, end);
    return bytes;
  }

  append(record: AcceptorRecord, synced: () => void): void {
    if (this.#stopped) return;
    invariant(!this.#appending, 'the log has one append in flight');
    this.#appending = true;

    const segment = this.#active;
    const needed = this.#closed.find(({ highestIndex }) => highestIndex > record.trimmed);
    const oldest = (needed ?? segment).sequence;
    // With no spare ready the file just grows, so an append never waits for a roll.
    const next = fills(segment, record) ? this.#spare : undefined;
    const group = encodeGroup({ record, oldest, closes: next !== undefined }, segment);

    if (!this.#try('write', segment.name, () => writeAtEnd(this.#disk, segment, group))) return;
    advance(segment, lengthOf(group), record.instances);
    this.#written.groups++;
    this.#written.bytes += lengthOf(group);
    this.#sync(segment.name, () => {
      if (!this.#try('write', segment.name, () => seal(this.#disk, segment))) return;
      if (next !== undefined) this.#roll(next);
      this.#appending = false;
      synced();
      this.#deleteBefore(oldest);
      this.#prepareSpare();
    });
  }

  close(): void {
    this.#stopped = true;
    this.#disk.close();
  }

  #roll(next: Segment): void {
    this.#closed.push(this.#active);
    this.#active = next;
    this.#spare = undefined;
    this.#written = { groups: 0, bytes: 0 };
  }

  #deleteBefore(oldest: number): void {
    while (this.#closed[0] !== undefined && this.#closed[0].sequence < oldest) {
      const { name } = this.#closed[0];
      if (!this.#try('delete', name, () => this.#disk.remove(name))) return;
      this.#closed.shift();
    }
  }

  /** Waits until the active segment is half full, so a quiet peer stays small. */
  #prepareSpare(): void {
    const { end, size, sequence } = this.#active;
    if (this.#spare !== undefined || this.#preparing || end < size / 2) return;
    this.#preparing = true;
    const { identity, segmentBytes } = this.#options;
    const { segment, head } = newSegment(identity, sequence + 1, segmentBytes);
    const begun = this.#try('create', UNFINISHED_SEGMENT, () => {
      this.#disk.create(UNFINISHED_SEGMENT);
      this.#disk.write(UNFINISHED_SEGMENT, 0, head);
    });
    const isSparse = this.#written.bytes > this.#written.groups * SPARSE_GROUP_BYTES;
    if (begun) this.#fill(segment, isSparse ? segment.size - 1 : FIRST_GROUP_AT);
  }

  /** A sync after each step frees the thread, and leaves little for a group's sync to wait on. */
  #fill(segment: Segment, from: number): void {
    const name = UNFINISHED_SEGMENT;
    const to = Math.min(from + FILL_STEP_BYTES, segment.size);
    if (!this.#try('write', name, () => writeZeros(this.#disk, name, from, to))) return;
    this.#sync(name, () => (to < segment.size ? this.#fill(segment, to) : this.#publish(segment)));
  }

  #publish(segment: Segment): void {
    this.#try('create', segment.name, () => {
      this.#disk.rename(UNFINISHED_SEGMENT, segment.name);
      this.#disk.syncFolder(
        this.#afterSync(segment.name, () => {
          this.#spare = segment;
          this.#preparing = false;
        }),
      );
    });
  }

  #sync(name: string, next: () => void): void {
    this.#try('sync', name, () => this.#disk.sync(name, this.#afterSync(name, next)));
  }

  #afterSync(name: string, next: () => void): SyncDone {
    return (error) => {
      if (this.#stopped) return;
      if (error === undefined) next();
      else this.#stop('sync', name, error);
    };
  }

  /** Whether the step ran and succeeded. */
  #try(action: string, name: string, step: () => void): boolean {
    if (this.#stopped) return false;
    try {
      step();
      return true;
    } catch (error) {
      this.#stop(action, name, error);
      return false;
    }
  }

  #stop(action: string, name: string, cause: unknown): void {
    this.#stopped = true;
    this.#options.fail(storageError(action, join(this.#disk.path, name), cause));
  }
}

/** Whether the record takes the segment to about its size. An estimate will do. */
function fills({ end, size }: Segment, { instances }: AcceptorRecord): boolean {
  return instances.reduce((bytes, instance) => bytes + sizeOf(instance), end) >= size;
}
