/** What a client sends on one stream, and the window that keeps it to the pace of its reader. */
import type { Input, InputReader } from '../calls/exchange.ts';
import { DEFAULT_WINDOW_BYTES, ERROR, type ErrorCode, windowUpdateFrame } from './frames.ts';
import { GrowingBuffer } from './growing-buffer.ts';
import type { Sender } from './sender.ts';

const NOBODY: InputReader = { push() {}, end() {} };

export class RequestBody implements Input {
  /** The client has sent its last frame, which the reader may not have been given yet. */
  hasEnded = false;
  readonly #streamId: number;
  readonly #sender: Sender;
  /** What `content-length` says is still to come. */
  #owedBytes: number | undefined;
  #windowBytes = DEFAULT_WINDOW_BYTES;
  #reader: InputReader | undefined;
  #isPaused = false;
  /** What came while nobody was reading. The window bounds it. */
  #held: GrowingBuffer | undefined;
  #holdsEnd = false;

  constructor(streamId: number, sender: Sender, contentLength?: number) {
    this.#streamId = streamId;
    this.#sender = sender;
    this.#owedBytes = contentLength;
  }

  read(reader: InputReader): void {
    this.#reader ??= reader;
    this.resume();
  }

  pause(): void {
    this.#isPaused = true;
  }

  resume(): void {
    this.#isPaused = false;
    if (this.#held || this.#holdsEnd) queueMicrotask(() => this.#handOver());
    else this.#replenish();
  }

  expect(bytes: number): void {
    if (bytes > this.#windowBytes) this.#widenTo(bytes);
  }

  /** Drops what it holds and all that follows. */
  discard(): void {
    this.#reader = NOBODY;
    this.#held = undefined;
    this.#isPaused = this.#holdsEnd = false;
  }

  /** `countedBytes` includes padding. Returns the stream's error, if it is one. */
  receive(data: Buffer | undefined, countedBytes: number, isLast: boolean): ErrorCode | undefined {
    if (this.hasEnded) return ERROR.streamClosed;
    if (countedBytes > this.#windowBytes) return ERROR.flowControl;
    this.#windowBytes -= countedBytes;
    if (this.#owedBytes !== undefined) {
      this.#owedBytes -= data?.length ?? 0;
      if (isLast ? this.#owedBytes !== 0 : this.#owedBytes < 0) return ERROR.protocol;
    }
    this.hasEnded = isLast;
    if (data && this.#isFlowing) this.#reader?.push(data);
    else if (data) this.#hold(data);
    if (!isLast) this.#replenish();
    else if (this.#isFlowing) this.#reader?.end();
    else this.#holdsEnd = true;
    return undefined;
  }

  get #isFlowing(): boolean {
    return this.#reader !== undefined && !this.#isPaused && !this.#held;
  }

  #hold(data: Buffer): void {
    this.#held ??= new GrowingBuffer();
    this.#held.append(data);
  }

  #handOver(): void {
    if (this.#isPaused) return;
    const held = this.#held?.contents;
    this.#held = undefined;
    if (held) this.#reader?.push(held);
    this.#replenish();
    if (!this.#holdsEnd || !this.#isFlowing) return;
    this.#holdsEnd = false;
    this.#reader?.end();
  }

  #replenish(): void {
    if (this.#windowBytes > DEFAULT_WINDOW_BYTES / 2 || !this.#isFlowing) return;
    this.#widenTo(DEFAULT_WINDOW_BYTES);
  }

  #widenTo(bytes: number): void {
    if (this.hasEnded) return;
    this.#sender.control(windowUpdateFrame(this.#streamId, bytes - this.#windowBytes));
    this.#windowBytes = bytes;
  }
}
