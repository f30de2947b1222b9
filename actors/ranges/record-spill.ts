/** Records in a scratch file, which the cursors that need them share. */
import { concat } from '../../machines/state/kv/bytes.ts';
import type { KeyRecord } from '../../machines/state/kv/record.ts';
import type { Scratch, Spilled } from '../storage/state/engine.ts';

/** Records are written together up to this size, and read together too. */
const PART_BYTES = 16 * 1024;

export class SpilledRecord {
  readonly #spill: RecordSpill;
  readonly #part: number;
  readonly #start: number;
  readonly #end: number;

  constructor(spill: RecordSpill, part: number, start: number, end: number) {
    this.#spill = spill;
    this.#part = part;
    this.#start = start;
    this.#end = end;
  }

  read(): KeyRecord {
    return this.#spill.read(this.#part).subarray(this.#start, this.#end);
  }
}

export class RecordSpill {
  bytes = 0;
  readonly #scratch: Scratch;
  readonly #parts: Spilled[] = [];
  #waiting: KeyRecord[] = [];
  #waitingBytes = 0;
  #lastRead: { readonly part: number; readonly bytes: Uint8Array } | undefined;

  constructor(scratch: Scratch) {
    this.#scratch = scratch;
  }

  /** The result can be read after `flush`. */
  add(record: KeyRecord): SpilledRecord {
    if (this.#waitingBytes + record.length > PART_BYTES) this.flush();
    const start = this.#waitingBytes;
    this.#waiting.push(record);
    this.#waitingBytes += record.length;
    this.bytes += record.length;
    return new SpilledRecord(this, this.#parts.length, start, this.#waitingBytes);
  }

  flush(): void {
    if (this.#waitingBytes === 0) return;
    this.#parts.push(this.#scratch.write(concat(this.#waiting)));
    this.#waiting = [];
    this.#waitingBytes = 0;
  }

  read(part: number): Uint8Array {
    if (this.#lastRead?.part !== part) {
      this.#lastRead = { part, bytes: (this.#parts[part] as Spilled)() };
    }
    return this.#lastRead.bytes;
  }

  close(): void {
    this.#scratch.close();
  }
}
