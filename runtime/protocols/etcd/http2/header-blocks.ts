/** Joins a HEADERS frame to its CONTINUATION frames, and decodes the block (4.3). */
import type { Frame } from './frame-reader.ts';
import { ConnectionError, ERROR, FLAG, FRAME, FRAME_HEADER_BYTES } from './frames.ts';
import { GrowingBuffer } from './growing-buffer.ts';
import { HeaderDecoder, type HeaderField } from './hpack.ts';

export const MAX_HEADER_LIST_BYTES = 16 * 1024;
/** With its frames' own headers, so that empty ones count. A code is at most 30 bits for a byte. */
const MAX_BLOCK_BYTES = 4 * MAX_HEADER_LIST_BYTES;

export interface Headers {
  readonly streamId: number;
  /** Absent if they were over the limit. */
  readonly fields: readonly HeaderField[] | undefined;
  /** They end the stream. */
  readonly isLast: boolean;
}

interface Unfinished {
  readonly streamId: number;
  readonly flags: number;
  readonly bytes: GrowingBuffer;
  countedBytes: number;
}

export class HeaderBlocks {
  readonly #decoder = new HeaderDecoder();
  #unfinished: Unfinished | undefined;

  /** If so, the next frame must be given to `add`, whatever it is. */
  get isWithinBlock(): boolean {
    return this.#unfinished !== undefined;
  }

  /** Gives the headers once they are whole. Throws a ConnectionError. */
  add(frame: Frame): Headers | undefined {
    const { type, streamId, flags, bytes, start, end } = frame;
    const isInTurn = this.#unfinished
      ? type === FRAME.continuation && streamId === this.#unfinished.streamId
      : type === FRAME.headers;
    if (!isInTurn) {
      throw new ConnectionError(ERROR.protocol, 'the frames of a block of headers are out of turn');
    }
    const isWhole = (flags & FLAG.endHeaders) !== 0;
    if (isWhole && !this.#unfinished) return this.#decode(frame, bytes, start, end);

    this.#unfinished ??= { streamId, flags, bytes: new GrowingBuffer(), countedBytes: 0 };
    const block = this.#unfinished;
    block.countedBytes += FRAME_HEADER_BYTES + frame.length;
    if (block.countedBytes > MAX_BLOCK_BYTES) {
      const message = `the headers of a request are far over ${MAX_HEADER_LIST_BYTES} bytes`;
      throw new ConnectionError(ERROR.enhanceYourCalm, message);
    }
    block.bytes.append(bytes.subarray(start, end));
    if (!isWhole) return undefined;
    this.#unfinished = undefined;
    return this.#decode(block, block.bytes.contents);
  }

  #decode(
    { streamId, flags }: Frame | Unfinished,
    bytes: Buffer,
    start = 0,
    end = bytes.length,
  ): Headers {
    const fields = this.#decoder.decode(bytes, start, end, MAX_HEADER_LIST_BYTES);
    return { streamId, fields, isLast: (flags & FLAG.endStream) !== 0 };
  }
}
