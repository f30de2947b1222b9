/**
 * One request and its response (5.1). It is open until its body has ended, and half closed after.
 * It closes with the response's last frame, or with a reset from either side.
 */
import { invariant } from '../../../../machines/invariant.ts';
import { ERROR, type ErrorCode, MAX_PAYLOAD_BYTES, resetFrame } from './frames.ts';
import { RequestBody } from './request-body.ts';
import { PendingResponse } from './response.ts';
import type { Sender, Sending } from './sender.ts';

export interface StreamUser {
  /** The stream has closed, and holds nothing more. */
  release(): void;
}

export class Stream implements Sending {
  readonly id: number;
  readonly body: RequestBody;
  readonly response = new PendingResponse();
  user: StreamUser | undefined;
  hasResponded = false;
  isClosed = false;
  readonly #sender: Sender;
  readonly #closed: (stream: Stream) => void;

  constructor(
    id: number,
    sender: Sender,
    closed: (stream: Stream) => void,
    contentLength?: number,
  ) {
    this.id = id;
    this.body = new RequestBody(id, sender, contentLength);
    this.#sender = sender;
    this.#closed = closed;
  }

  /** Comes before `write` and `end`. A block of headers must fit in one frame. */
  respond(head: Buffer): void {
    invariant(!this.hasResponded && head.length < MAX_PAYLOAD_BYTES, 'a response has one head');
    this.hasResponded = true;
    this.response.head = head;
  }

  /** The pieces must stay as they are until `taken`, which is not called if the stream closes first. */
  write(pieces: readonly Buffer[], taken?: () => void): void {
    if (this.isClosed || this.response.isComplete) return;
    this.response.add(pieces, taken);
    this.#sender.wake(this);
  }

  end(pieces: readonly Buffer[], trailers?: Buffer): void {
    invariant(!trailers || trailers.length < MAX_PAYLOAD_BYTES, 'trailers fit in a frame');
    if (this.response.isComplete) return;
    this.write(pieces);
    this.response.trailers = trailers;
    this.response.isComplete = true;
    this.body.discard();
  }

  /** A client that is still sending is told that it need not (8.1). */
  finish(): void {
    if (this.body.hasEnded) this.close();
    else this.reset(ERROR.none);
  }

  /** Drops what is unsent. */
  reset(code: ErrorCode): void {
    if (this.isClosed) return;
    this.#sender.control(resetFrame(this.id, code));
    this.close();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.body.hasEnded = true;
    this.body.discard();
    this.response.clear();
    this.#sender.forget(this);
    this.#closed(this);
    this.user?.release();
  }
}
