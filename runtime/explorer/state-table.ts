/** The states found so far, in the order found, at a few dozen bytes each. Rows are compared whole. */

export type Row = Int32Array;

export class StateTable {
  size = 0;
  readonly #width: number;
  /** Each entry is a row followed by the number of the state that it was reached from. */
  #entries: Int32Array;
  /** Open addressing, at most half full. A bucket holds a state's number plus one. */
  #buckets = new Int32Array(2048);

  constructor(width: number) {
    this.#width = width;
    this.#entries = new Int32Array((this.#buckets.length / 2) * (width + 1));
  }

  get bytes(): number {
    return this.#entries.byteLength + this.#buckets.byteLength;
  }

  rowOf(state: number): Row {
    const start = state * (this.#width + 1);
    return this.#entries.subarray(start, start + this.#width);
  }

  parentOf(state: number): number {
    return this.#entries[state * (this.#width + 1) + this.#width] as number;
  }

  has(row: Row): boolean {
    return this.#buckets[this.#find(row)] !== 0;
  }

  /** The row's number, which for a new row is the size that the table had. */
  add(row: Row, parent: number): number {
    if (2 * this.size === this.#buckets.length) this.#grow();
    const bucket = this.#find(row);
    if (this.#buckets[bucket] !== 0) return (this.#buckets[bucket] as number) - 1;
    const start = this.size * (this.#width + 1);
    this.#entries.set(row, start);
    this.#entries[start + this.#width] = parent;
    this.#buckets[bucket] = ++this.size;
    return this.size - 1;
  }

  #find(row: Row): number {
    const width = this.#width;
    const mask = this.#buckets.length - 1;
    let hash = 0;
    for (let place = 0; place < width; place++) {
      hash = Math.imul(hash ^ (row[place] as number), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    for (let bucket = hash & mask; ; bucket = (bucket + 1) & mask) {
      const state = (this.#buckets[bucket] as number) - 1;
      if (state < 0) return bucket;
      const start = state * (width + 1);
      let place = 0;
      while (place < width && this.#entries[start + place] === row[place]) place++;
      if (place === width) return bucket;
    }
  }

  #grow(): void {
    const entries = new Int32Array(2 * this.#entries.length);
    entries.set(this.#entries);
    this.#entries = entries;
    this.#buckets = new Int32Array(2 * this.#buckets.length);
    for (let state = 0; state < this.size; state++) {
      this.#buckets[this.#find(this.rowOf(state))] = state + 1;
    }
  }
}
