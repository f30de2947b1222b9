/** Where part of a long response is put together. Fresh memory costs more than the copy into it. */
import { STEP_BYTES } from '../../../../actors/ranges/cursor.ts';

/** Room for one step of a range in either format, after what a shorter step left. */
export const PAGE_BYTES = 2 * STEP_BYTES;
const MAX_SPARE_BUFFERS = 4;

const spare: Buffer[] = [];

export class Page {
  bytes = spare.pop() ?? Buffer.allocUnsafeSlow(PAGE_BYTES);
  length = 0;

  /** Returns where to write that many more bytes, in what `bytes` then is. */
  extend(count: number): number {
    const start = this.length;
    this.length += count;
    if (this.length > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(this.length + STEP_BYTES);
      this.bytes.copy(larger, 0, 0, start);
      this.release();
      this.bytes = larger;
    }
    return start;
  }

  append(piece: Uint8Array): void {
    const start = this.extend(piece.length);
    this.bytes.set(piece, start);
  }

  /** Nothing may use its bytes after this. */
  release(): void {
    if (this.bytes.length === PAGE_BYTES && spare.length < MAX_SPARE_BUFFERS) {
      spare.push(this.bytes);
    }
  }
}
