/** What one stream has yet to send. */

export class PendingResponse {
  /** Blocks of headers. One is cleared when it has been sent. */
  head: Buffer | undefined;
  trailers: Buffer | undefined;
  /** Nothing will be added. */
  isComplete = false;
  dataBytes = 0;
  /** The stream's window less the connection's initial one, so that a change of that costs nothing. */
  creditBytes = 0;
  /** Each callback follows the pieces that it waits for. */
  #queue: (Buffer | (() => void))[] = [];
  /** What has gone of the first piece. */
  #offset = 0;

  add(pieces: readonly Buffer[], taken?: () => void): void {
    for (const piece of pieces) {
      this.#queue.push(piece);
      this.dataBytes += piece.length;
    }
    if (taken) this.#queue.push(taken);
  }

  /** Moves `length` bytes of data to `target`, and the callbacks that are then due to `due`. */
  take(length: number, target: Buffer, start: number, due: (() => void)[]): void {
    const queue = this.#queue;
    const end = start + length;
    let at = start;
    let done = 0;
    for (; done < queue.length; done++) {
      const item = queue[done] as Buffer | (() => void);
      if (typeof item === 'function') {
        due.push(item);
        continue;
      }
      const from = this.#offset;
      const bytes = Math.min(item.length - from, end - at);
      target.set(bytes === item.length ? item : item.subarray(from, from + bytes), at);
      at += bytes;
      this.#offset = from + bytes < item.length ? from + bytes : 0;
      if (from + bytes < item.length) break;
    }
    if (done > 0) this.#queue = queue.slice(done);
    this.dataBytes -= length;
    this.creditBytes -= length;
  }

  clear(): void {
    this.#queue = [];
    this.dataBytes = 0;
  }
}
