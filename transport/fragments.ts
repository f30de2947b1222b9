/**
 * The frames that version 2 of a link adds. Their first byte tells them from CBOR maps.
 *
 *     mark      0                        The receiver sends it back, which acknowledges all before it.
 *     fragment  lane (1 to 3), length    A part of the lane's next message, which has that 32-bit length.
 */
import { MalformedError } from './malformed-error.ts';
import { lengthOf, type Pieces, sliceOf } from './pieces.ts';

/** The largest request or row, and the page that it ends. At feature level 1 none is over 8 MiB. */
export const MAX_MESSAGE_BYTES = 40 * 1024 * 1024;
export const MARK: Uint8Array = Uint8Array.of(0);

/** Each lane is in order. Messages of different lanes are interleaved. */
export const Lane = { log: 1, catchUp: 2, promise: 3 } as const;
export type Lane = (typeof Lane)[keyof typeof Lane];

const HEADER_BYTES = 5;

export function isMark(payload: Uint8Array): boolean {
  return payload.length === 1 && payload[0] === MARK[0];
}

export function fragmentOf(lane: Lane, message: Pieces, start: number, end: number): Pieces {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt32BE(lengthOf(message), header.writeUInt8(lane));
  return [header, ...sliceOf(message, start, end)];
}

export class Reassembler {
  readonly #partial = new Map<number, { readonly message: Buffer; filledBytes: number }>();
  #hasPromiseMoved = false;

  /** Gives the message that this payload is or completes, if any. Throws MalformedError. */
  push(payload: Uint8Array): Uint8Array | undefined {
    const lane = payload[0] ?? 0;
    if (lane < Lane.log || lane > Lane.promise) return payload;
    if (payload.length <= HEADER_BYTES) throw new MalformedError('a fragment is empty');
    const length = new DataView(payload.buffer, payload.byteOffset).getUint32(1);
    if (length > MAX_MESSAGE_BYTES) {
      throw new MalformedError(
        `a message of ${length} bytes is over the limit of ${MAX_MESSAGE_BYTES}`,
      );
    }
    const partial = this.#partial.get(lane) ?? {
      message: Buffer.allocUnsafe(length),
      filledBytes: 0,
    };
    const piece = payload.subarray(HEADER_BYTES);
    if (length !== partial.message.length || partial.filledBytes + piece.length > length) {
      throw new MalformedError('a fragment does not fit its message');
    }
    partial.message.set(piece, partial.filledBytes);
    partial.filledBytes += piece.length;
    this.#hasPromiseMoved ||= lane === Lane.promise;
    if (partial.filledBytes < length) return void this.#partial.set(lane, partial);
    this.#partial.delete(lane);
    return partial.message;
  }

  /** Whether part of a promise has come since the last tick. */
  tick(): boolean {
    const hasMoved = this.#hasPromiseMoved;
    this.#hasPromiseMoved = false;
    return hasMoved;
  }
}
