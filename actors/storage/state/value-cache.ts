/** Decides which saved values stay in memory, by the CLOCK algorithm. */

/** One value of one key. A put makes a new entry, so a save can hold on to the old one. */
export class Entry {
  readonly key: string;
  readonly length: number;
  readonly checksum: number;
  /** Absent only if the engine has it. */
  value: Uint8Array | undefined;
  /** Its place in the cache, or -1. An unsaved entry is never in the cache. */
  slot = -1;
  referenced = false;

  constructor(key: string, length: number, checksum: number, value?: Uint8Array) {
    this.key = key;
    this.length = length;
    this.checksum = checksum;
    this.value = value;
  }
}

/** About what V8 spends on a Uint8Array and its buffer, beyond the bytes. */
export const VALUE_OVERHEAD_BYTES = 256;

export class ValueCache {
  readonly #ring: Entry[] = [];
  readonly #maxBytes: number;
  #bytes = 0;
  #hand = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Takes charge of the value of an entry that the engine has too. */
  admit(entry: Entry): void {
    const cost = entry.length + VALUE_OVERHEAD_BYTES;
    if (cost > this.#maxBytes) {
      entry.value = undefined;
      return;
    }
    while (this.#bytes + cost > this.#maxBytes) this.#advance();
    entry.slot = this.#ring.push(entry) - 1;
    this.#bytes += cost;
  }

  /** Does nothing to an entry that is not in the cache. */
  evict(entry: Entry): void {
    if (entry.slot < 0) return;
    const last = this.#ring.pop() as Entry;
    if (last !== entry) {
      this.#ring[entry.slot] = last;
      last.slot = entry.slot;
    }
    entry.slot = -1;
    entry.value = undefined;
    this.#bytes -= entry.length + VALUE_OVERHEAD_BYTES;
  }

  #advance(): void {
    // Eviction moves the newest entry under the hand, so stepping on gives it a whole turn.
    this.#hand = (this.#hand + 1) % this.#ring.length;
    const entry = this.#ring[this.#hand] as Entry;
    if (entry.referenced) entry.referenced = false;
    else this.evict(entry);
  }
}
