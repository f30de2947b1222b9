/** What a client has been told and has not yet read. */
import { encode } from '../../../transport/codec.ts';
import { joinFrames } from '../../../transport/frames.ts';
import type { Allowance } from '../budget.ts';
import type { Channel } from './channel.ts';
import type { PeerMessage } from './wire.ts';

export const MAX_UNREAD_BYTES = 16 * 2 ** 20;
/** A connection may hold this much even when the port's allowance is spent. */
const OWN_UNREAD_BYTES = 64 * 1024;

export class Outbox {
  /** Since when a write has been waiting for the client to read. */
  blockedSinceMs: number | undefined;
  readonly #channel: Channel;
  readonly #unread: Allowance;
  readonly #flushSoon: () => void;
  #frames: Uint8Array[] = [];
  #queuedBytes = 0;
  #unreadBytes = 0;
  #isReleased = false;

  constructor(channel: Channel, unread: Allowance, flushSoon: () => void) {
    this.#channel = channel;
    this.#unread = unread;
    this.#flushSoon = flushSoon;
  }

  get isEmpty(): boolean {
    return this.#unreadBytes === 0;
  }

  get hasRoom(): boolean {
    return this.#unreadBytes < (this.#unread.isSpent ? OWN_UNREAD_BYTES : MAX_UNREAD_BYTES);
  }

  send(message: PeerMessage): void {
    this.#queue(encode(message));
  }

  /** Sends the message only if there is room for it. */
  offer(message: PeerMessage): boolean {
    if (!this.hasRoom) return false;
    const frame = encode(message);
    if (this.#unread.isSpent && frame.length > OWN_UNREAD_BYTES) return false;
    this.#queue(frame);
    return true;
  }

  /** One write at a time, with all that has gathered. */
  flush(): void {
    if (this.#frames.length === 0 || this.blockedSinceMs !== undefined) return;
    const frames = joinFrames(this.#frames);
    const bytes = this.#queuedBytes;
    this.#frames = [];
    this.#queuedBytes = 0;
    this.blockedSinceMs = performance.now();
    this.#channel.write(frames, () => {
      if (this.#isReleased) return;
      this.blockedSinceMs = undefined;
      this.#unreadBytes -= bytes;
      this.#unread.giveBack(bytes);
      this.#flushSoon();
    });
  }

  release(): void {
    this.#isReleased = true;
    this.#frames = [];
    this.#unread.giveBack(this.#unreadBytes);
  }

  #queue(frame: Uint8Array): void {
    if (this.#isReleased) return;
    this.#frames.push(frame);
    this.#queuedBytes += frame.length;
    this.#unreadBytes += frame.length;
    this.#unread.take(frame.length);
    this.#flushSoon();
  }
}
