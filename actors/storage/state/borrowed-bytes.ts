import { NO_BYTES } from '../../../machines/state/kv/bytes.ts';

/** Bytes that are good only until the store is next used. One object serves for many. */
export class BorrowedBytes {
  bytes: Uint8Array = NO_BYTES;
  start = 0;
  end = 0;

  set(bytes: Uint8Array, start = 0, end = bytes.length): void {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  view(): Uint8Array {
    return this.bytes.subarray(this.start, this.end);
  }
}
