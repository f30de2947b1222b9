import { FRAME_HEADER_BYTES } from '../../../transport/frames.ts';

export interface LinkLimits {
  /** The rate of each direction of a link, in Mbit/s. */
  readonly linkMbps: number;
  /** What the kernel and the path take from a sender ahead of that rate. It leaves in order. */
  readonly linkQueueBytes: number;
  /** Added to the network's latency, half each way. */
  readonly roundTripMs: number;
}

/** One direction between two peers. */
export class Path {
  limits: LinkLimits;
  carriedBytes = 0;
  #freeAtMs = 0;

  constructor(limits: LinkLimits) {
    this.limits = limits;
  }

  get isLimited(): boolean {
    return this.limits.linkMbps < Infinity || this.limits.roundTripMs > 0;
  }

  /** When a frame that is sent now has all been taken into the queue, and when it arrives. */
  carry(nowMs: number, payload: Uint8Array): { takenMs: number; arrivalMs: number } {
    const { linkMbps, linkQueueBytes, roundTripMs } = this.limits;
    const bytesPerMs = (linkMbps * 1000) / 8;
    const bytes = FRAME_HEADER_BYTES + payload.length;
    this.carriedBytes += bytes;
    this.#freeAtMs = Math.max(this.#freeAtMs, nowMs) + bytes / bytesPerMs;
    return {
      takenMs: this.#freeAtMs - linkQueueBytes / bytesPerMs,
      arrivalMs: this.#freeAtMs + roundTripMs / 2,
    };
  }
}
