/** The frames that a client has sent. It reads from the channel only while none is waiting. */
import { FRAME_HEADER_BYTES, FrameReader } from '../../../transport/frames.ts';
import type { Allowance } from '../budget.ts';
import type { Channel } from './channel.ts';
import { FIRST_REQUEST_FRAME_BYTES, USUAL_REQUEST_FRAME_BYTES } from './wire.ts';

/** To read more than this of one frame takes room from the port's budget. */
const MAX_SHORT_FRAME_BYTES = 16 * 1024;

export class Inbox {
  /** When the frame that is arriving was given its room, if it needed any. */
  longFrameSinceMs: number | undefined;
  readonly #channel: Channel;
  readonly #arriving: Allowance;
  readonly #frames: Uint8Array[] = [];
  readonly #reader = new FrameReader(USUAL_REQUEST_FRAME_BYTES, (frame) => {
    this.#frames.push(frame);
    this.#partialBytes -= FRAME_HEADER_BYTES + frame.length;
  });
  #partialBytes = 0;
  #reservedBytes = 0;
  #isPaused = false;

  constructor(channel: Channel, arriving: Allowance) {
    this.#channel = channel;
    this.#arriving = arriving;
  }

  /** Returns the limit, which never falls, since the client may not have heard of a fall. */
  allowFramesOf(bytes: number): number {
    this.#reader.maxFrameBytes = Math.max(this.#reader.maxFrameBytes, bytes);
    return this.#reader.maxFrameBytes;
  }

  /** Throws a MalformedError at a frame over the limit. */
  push(chunk: Uint8Array): void {
    this.#partialBytes += chunk.length;
    this.#reader.push(chunk);
  }

  take(): Uint8Array | undefined {
    const frame = this.#frames.shift();
    if (frame) this.#giveBack();
    return frame;
  }

  /** Called after pushing and taking. Room is taken for a whole frame, so that it can finish. */
  readonly regulate = (): void => {
    let mustWait = this.#frames.length > 0;
    const isLong = this.#partialBytes > MAX_SHORT_FRAME_BYTES;
    if (!mustWait && isLong && this.longFrameSinceMs === undefined) {
      mustWait = this.#arriving.isSpent;
      if (mustWait) this.#arriving.wait(this.regulate);
      else this.#reserve();
    }
    if (mustWait === this.#isPaused) return;
    this.#isPaused = mustWait;
    if (mustWait) this.#channel.pause();
    else this.#channel.resume();
  };

  release(): void {
    this.#frames.length = 0;
    this.#partialBytes = 0;
    this.#arriving.cancel(this.regulate);
    this.#giveBack();
  }

  #reserve(): void {
    this.#reservedBytes = Math.max(this.#reader.frameBytes, FIRST_REQUEST_FRAME_BYTES);
    this.#arriving.take(this.#reservedBytes);
    this.longFrameSinceMs = performance.now();
  }

  #giveBack(): void {
    if (this.longFrameSinceMs === undefined) return;
    this.longFrameSinceMs = undefined;
    this.#arriving.giveBack(this.#reservedBytes);
  }
}
