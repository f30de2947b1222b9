/** Frames on a byte stream: a 32-bit big-endian length, then that many bytes. */
import { MalformedError } from './malformed-error.ts';
import { coalesce, lengthOf, type Pieces } from './pieces.ts';

export const FRAME_HEADER_BYTES = 4;

/** Frames the payloads end to end in one new buffer, for one write. */
export function joinFrames(payloads: readonly Uint8Array[]): Buffer {
  let size = 0;
  for (const payload of payloads) size += FRAME_HEADER_BYTES + payload.length;
  const frames = Buffer.allocUnsafe(size);
  let offset = 0;
  for (const payload of payloads) {
    offset = frames.writeUInt32BE(payload.length, offset);
    frames.set(payload, offset);
    offset += payload.length;
  }
  return frames;
}

/** Frames the payloads end to end, and copies only their small pieces. */
export function framesInPieces(payloads: readonly Pieces[]): Pieces {
  const pieces: Uint8Array[] = [];
  for (const payload of payloads) {
    const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
    header.writeUInt32BE(lengthOf(payload));
    pieces.push(header, ...payload);
  }
  return coalesce(pieces);
}

export class FrameReader {
  /** May be changed between frames, as after a handshake. */
  maxFrameBytes: number;
  readonly #onFrame: (payload: Uint8Array) => void;
  #headerBytes = 0;
  #length = 0;
  /** A payload that spans chunks. Each byte is copied into it once. */
  #partial: Uint8Array | undefined;
  #filledBytes = 0;

  /** A payload that lies within one chunk is a view of that chunk. */
  constructor(maxFrameBytes: number, onFrame: (payload: Uint8Array) => void) {
    this.maxFrameBytes = maxFrameBytes;
    this.#onFrame = onFrame;
  }

  /** The length of the frame that is arriving, once its header has. */
  get frameBytes(): number {
    return this.#length;
  }

  /** Throws MalformedError at the header of a frame over the limit, and at every later call. */
  push(chunk: Uint8Array): void {
    let offset = 0;
    for (;;) {
      for (; this.#headerBytes < FRAME_HEADER_BYTES; this.#headerBytes++) {
        if (offset === chunk.length) return;
        this.#length = this.#length * 256 + (chunk[offset++] as number);
      }
      if (this.#length > this.maxFrameBytes) {
        throw new MalformedError(
          `a frame of ${this.#length} bytes is over the limit of ${this.maxFrameBytes}`,
        );
      }
      const piece = chunk.subarray(offset, offset + this.#length - this.#filledBytes);
      offset += piece.length;
      const payload = piece.length === this.#length ? piece : this.#gather(piece);
      if (!payload) return;
      this.#headerBytes = this.#length = this.#filledBytes = 0;
      this.#partial = undefined;
      this.#onFrame(payload);
    }
  }

  /** Returns the payload once it is whole. */
  #gather(piece: Uint8Array): Uint8Array | undefined {
    if (piece.length === 0) return undefined;
    this.#partial ??= Buffer.allocUnsafe(this.#length);
    this.#partial.set(piece, this.#filledBytes);
    this.#filledBytes += piece.length;
    return this.#filledBytes === this.#length ? this.#partial : undefined;
  }
}
