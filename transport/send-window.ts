/**
 * How many bytes a connection may have on their way. Nothing can overtake what the kernel and the
 * path have buffered, so the window holds what the path carries in a round trip and little more.
 * As in TCP Vegas, a round trip that is longer than the shortest shows that bytes are queueing.
 */

const KIB = 1024;
const MIN_BYTES = 8 * KIB;
const INITIAL_BYTES = 32 * KIB;
/** A near peer needs no more, and it limits the harm if the path suddenly narrows. */
const NEAR_MAX_BYTES = 1024 * KIB;
const MAX_BYTES = 16 * 1024 * KIB;
const MAX_BYTES_PER_MS = 256 * KIB;
/** Added each round trip, so that connections which share a bottleneck come to equal shares. */
const FAIR_SHARE_BYTES = 4 * KIB;
/** The queueing to aim for, beside a quarter of the round trip. */
const TARGET_DELAY_MS = 40;
/** With no more than this on its way, a round trip is the path's own. */
const UNLOADED_BYTES = 16 * KIB;
const UNLOADED_SAMPLES = 8;
/** What is known of a path goes stale: an unused window halves in about six seconds. */
const DECAY_PER_TICK = 0.97;

/** What the acknowledgement of one mark shows. */
export interface Sample {
  readonly roundTripMs: number;
  /** The bytes that it newly acknowledges. */
  readonly ackedBytes: number;
  /** The bytes that were unacknowledged when it left, and the time over which they were sent. */
  readonly inFlightBytes: number;
  readonly sendingMs: number;
  /** More was waiting for the window. */
  readonly wasLimited: boolean;
}

export class SendWindow {
  bytes = INITIAL_BYTES;
  /** With no queueing. */
  roundTripMs: number;
  readonly #unloadedMs: number[] = [];
  #wasLimited = false;

  constructor(roundTripMs: number) {
    this.roundTripMs = roundTripMs;
  }

  update(sample: Sample): void {
    this.#measure(sample);
    this.#wasLimited ||= sample.wasLimited;
    const most = Math.min(NEAR_MAX_BYTES + MAX_BYTES_PER_MS * this.roundTripMs, MAX_BYTES);
    this.bytes = Math.max(MIN_BYTES, Math.min(this.#next(sample), most));
  }

  tick(): void {
    if (!this.#wasLimited && this.bytes > INITIAL_BYTES) this.bytes *= DECAY_PER_TICK;
    this.#wasLimited = false;
  }

  /** Only unloaded samples can raise it, or a standing queue would pass for distance. */
  #measure({ roundTripMs, inFlightBytes }: Sample): void {
    if (inFlightBytes <= UNLOADED_BYTES) {
      if (this.#unloadedMs.push(roundTripMs) > UNLOADED_SAMPLES) this.#unloadedMs.shift();
      if (this.#unloadedMs.length === UNLOADED_SAMPLES) {
        this.roundTripMs = Math.min(...this.#unloadedMs);
      }
    }
    this.roundTripMs = Math.min(this.roundTripMs, roundTripMs);
  }

  #next({ roundTripMs, ackedBytes, inFlightBytes, sendingMs, wasLimited }: Sample): number {
    const { bytes } = this;
    const targetMs = TARGET_DELAY_MS + this.roundTripMs / 4;
    const queueingMs = roundTripMs - this.roundTripMs;
    if (wasLimited && queueingMs < targetMs / 2) return Math.max(bytes, 2 * inFlightBytes);

    const bytesPerMs = inFlightBytes / Math.max(roundTripMs, sendingMs, 1);
    const fitting = bytesPerMs * (this.roundTripMs + targetMs) + FAIR_SHARE_BYTES;
    // A sender with little to say learns nothing of how much more the path would take.
    if (queueingMs <= targetMs && fitting < bytes) return bytes;
    return bytes + (fitting - bytes) * Math.min(ackedBytes / bytes, 1);
  }
}
