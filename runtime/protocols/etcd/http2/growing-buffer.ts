/** Gathers pieces by copying them, since a view of a few bytes would keep all that was read with it. */
export class GrowingBuffer {
  #buffer: Buffer = Buffer.alloc(0);
  #length = 0;

  get contents(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  append(piece: Buffer): void {
    const length = this.#length + piece.length;
    if (length > this.#buffer.length) {
      this.#buffer = Buffer.concat([this.contents], Math.max(length, 2 * this.#length));
    }
    this.#buffer.set(piece, this.#length);
    this.#length = length;
  }
}
