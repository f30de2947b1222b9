import { LF } from './replies.ts';

const NOTHING = Buffer.alloc(0);

/** Cuts a stream into lines. A line that arrives in one piece is not copied. */
export class LineReader {
  #chunk: Buffer = NOTHING;
  #offset = 0;
  /** The start of a line, copied so that a trickle of bytes cannot pin a chunk for each. */
  #partial: Buffer = NOTHING;
  #partialBytes = 0;
  #skipping = false;

  /** Whether the last chunk is used up, as it must be before the next is pushed. */
  get isHungry(): boolean {
    return this.#chunk === NOTHING;
  }

  get isMidLine(): boolean {
    return this.#partialBytes > 0;
  }

  push(chunk: Buffer): void {
    this.#chunk = chunk;
    this.#offset = 0;
  }

  /**
   * The next line without its LF, or undefined if the chunk ended first. After `too-long` nothing
   * was consumed: ask again with a higher limit, or call `skipLine`.
   */
  next(maxBytes: number): Buffer | 'too-long' | undefined {
    const chunk = this.#chunk;
    const start = this.#offset;
    const lineFeed = chunk.indexOf(LF, start);
    const end = lineFeed === -1 ? chunk.length : lineFeed;
    if (!this.#skipping && this.#partialBytes + end - start > maxBytes) return 'too-long';
    this.#offset = end + 1;
    if (this.#offset >= chunk.length) this.push(NOTHING);
    if (this.#skipping) {
      this.#skipping = lineFeed === -1;
      return this.isHungry ? undefined : this.next(maxBytes);
    }
    if (lineFeed !== -1 && !this.isMidLine) return chunk.subarray(start, end);
    this.#append(chunk.subarray(start, end), maxBytes);
    return lineFeed === -1 ? undefined : this.#takePartial();
  }

  /** Forgets the line in progress, and the rest of it as it arrives. */
  skipLine(): void {
    this.#takePartial();
    this.#skipping = true;
  }

  #append(piece: Buffer, maxBytes: number): void {
    const neededBytes = this.#partialBytes + piece.length;
    if (neededBytes > this.#partial.length) {
      const grown = Buffer.allocUnsafe(Math.min(neededBytes * 2, maxBytes));
      this.#partial.copy(grown, 0, 0, this.#partialBytes);
      this.#partial = grown;
    }
    this.#partial.set(piece, this.#partialBytes);
    this.#partialBytes = neededBytes;
  }

  #takePartial(): Buffer {
    const line = this.#partial.subarray(0, this.#partialBytes);
    this.#partial = NOTHING;
    this.#partialBytes = 0;
    return line;
  }
}
