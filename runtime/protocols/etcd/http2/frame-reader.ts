/** Cuts a client's bytes into frames, and checks all that can be told from one frame alone. */
import {
  ConnectionError,
  ERROR,
  FLAG,
  FRAME,
  FRAME_HEADER_BYTES,
  MAX_PAYLOAD_BYTES,
  PREFACE,
} from './frames.ts';

const NOTHING: Buffer = Buffer.alloc(0);
const PRIORITY_BYTES = 5;
export const SETTING_BYTES = 6;

/** Its payload is `bytes` from `start` to `end`, without padding or priority. */
export interface Frame {
  readonly type: number;
  readonly flags: number;
  readonly streamId: number;
  /** Of the payload as it was sent, which is what flow control counts. */
  readonly length: number;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

export class FrameReader {
  #chunk = NOTHING;
  #at = 0;
  #hasPreface = false;
  /** A frame that began in an earlier chunk, of which `#filled` bytes have come. */
  #partial: Buffer | undefined;
  #filled = 0;

  push(chunk: Buffer): void {
    const isSpent = this.#at === this.#chunk.length;
    this.#chunk = isSpent ? chunk : Buffer.concat([this.#chunk.subarray(this.#at), chunk]);
    this.#at = 0;
  }

  /** Throws a ConnectionError. The frame's bytes are never written to again. */
  next(): Frame | undefined {
    if (this.#partial) return this.#complete(this.#partial);
    if (!this.#hasPreface && !this.#skipPreface()) return undefined;
    const chunk = this.#chunk;
    const at = this.#at;
    if (chunk.length - at < FRAME_HEADER_BYTES) return this.#keepRest();
    const length = chunk.readInt32BE(at) >>> 8;
    if (length > MAX_PAYLOAD_BYTES) {
      throw new ConnectionError(ERROR.frameSize, `a frame is over ${MAX_PAYLOAD_BYTES} bytes`);
    }
    const end = at + FRAME_HEADER_BYTES + length;
    if (end <= chunk.length) {
      this.#at = end;
      return frameAt(chunk, at, length);
    }
    this.#partial = Buffer.allocUnsafe(end - at);
    this.#filled = 0;
    return this.#complete(this.#partial);
  }

  #skipPreface(): boolean {
    const head = this.#chunk.subarray(0, PREFACE.length);
    if (!head.equals(PREFACE.subarray(0, head.length))) {
      throw new ConnectionError(ERROR.protocol, 'the connection does not start as HTTP/2');
    }
    this.#hasPreface = head.length === PREFACE.length;
    if (this.#hasPreface) this.#at = PREFACE.length;
    return this.#hasPreface;
  }

  #complete(partial: Buffer): Frame | undefined {
    const copied = this.#chunk.copy(partial, this.#filled, this.#at);
    this.#at += copied;
    this.#filled += copied;
    if (this.#filled < partial.length) return this.#keepRest();
    this.#partial = undefined;
    return frameAt(partial, 0, partial.length - FRAME_HEADER_BYTES);
  }

  /** An idle connection must not keep its last chunk. */
  #keepRest(): undefined {
    const isSpent = this.#at === this.#chunk.length;
    this.#chunk = isSpent ? NOTHING : Buffer.from(this.#chunk.subarray(this.#at));
    this.#at = 0;
  }
}

function frameAt(bytes: Buffer, at: number, length: number): Frame {
  const type = bytes[at + 3] as number;
  const flags = bytes[at + 4] as number;
  const streamId = uint31At(bytes, at + 5);
  if (!isAddressed(type, streamId)) {
    throw new ConnectionError(ERROR.protocol, `a frame of type ${type} is on stream ${streamId}`);
  }
  const isPadded = type <= FRAME.headers && (flags & FLAG.padded) !== 0;
  const hasPriority = type === FRAME.headers && (flags & FLAG.priority) !== 0;
  const skipped = (isPadded ? 1 : 0) + (hasPriority ? PRIORITY_BYTES : 0);
  if (length < skipped || !isSized(type, flags, length)) {
    throw new ConnectionError(ERROR.frameSize, `a frame of type ${type} has ${length} bytes`);
  }
  const payload = at + FRAME_HEADER_BYTES;
  const start = payload + skipped;
  const end = payload + length - (isPadded ? (bytes[payload] as number) : 0);
  if (end < start) throw new ConnectionError(ERROR.protocol, 'padding is longer than its frame');
  return { type, flags, streamId, length, bytes, start, end };
}

/** The bit before a stream's id or a window's increment is reserved, and is ignored. */
export function uint31At(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) & 0x7fff_ffff;
}

function isAddressed(type: number, streamId: number): boolean {
  if (type === FRAME.windowUpdate || type > FRAME.continuation) return true;
  const isOfConnection = type === FRAME.settings || type === FRAME.ping || type === FRAME.goAway;
  return isOfConnection === (streamId === 0);
}

function isSized(type: number, flags: number, length: number): boolean {
  switch (type) {
    // For PRIORITY this is an error of the stream, but that may be idle, and so cannot be reset.
    case FRAME.priority:
      return length === PRIORITY_BYTES;
    case FRAME.reset:
    case FRAME.windowUpdate:
      return length === 4;
    case FRAME.settings:
      return flags & FLAG.ack ? length === 0 : length % SETTING_BYTES === 0;
    case FRAME.ping:
      return length === 8;
    case FRAME.goAway:
      return length >= 8;
    default:
      return true;
  }
}
