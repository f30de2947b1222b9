import type { Socket } from 'node:net';
import type { PeerId } from '../machines/paxos/membership.ts';
import { decodeUntrusted, encode } from './codec.ts';
import { Connection, EMPTY } from './connection.ts';
import { isMark, MARK, MAX_MESSAGE_BYTES, Reassembler } from './fragments.ts';
import { joinFrames } from './frames.ts';
import { type AdmissionPolicy, type Hello, isGossip, isHello, toHello } from './handshake.ts';
import { MalformedError } from './malformed-error.ts';
import { LARGE_BYTES } from './pieces.ts';

const HANDSHAKE_TICKS = 8;
/** The dialler gives up long before this. It only clears away what a vanished peer left. */
const ABANDONED_AFTER_TICKS = 40;
const PONG = joinFrames([EMPTY]);
const ACK = joinFrames([MARK]);
const MAX_UNREAD_ACK_BYTES = 64 * 1024;

export interface IncomingHandlers {
  admitted(hello: Hello): void;
  /** The message is decoded but not yet checked. */
  received(message: unknown, from: PeerId): void;
  closed(cause: Error | undefined): void;
}

/** A connection that someone dialled, on which we receive. */
export class IncomingLink {
  readonly #connection: Connection;
  readonly #admission: AdmissionPolicy;
  readonly #handlers: IncomingHandlers;
  readonly #fragments = new Reassembler();
  #peer: PeerId | undefined;
  #answered = false;
  #paused = false;
  #pongedThisTick = false;
  #ticks = 0;

  constructor(socket: Socket, admission: AdmissionPolicy, handlers: IncomingHandlers) {
    this.#admission = admission;
    this.#handlers = handlers;
    this.#connection = new Connection(socket, {
      frame: (payload) => this.#receive(payload),
      heard: () => this.#showLife(),
      closed: handlers.closed,
    });
  }

  /** Undefined unless it has been admitted. */
  get peer(): PeerId | undefined {
    return this.#peer;
  }

  takeReceivedBytes(): number {
    return this.#connection.takeCount('bytesRead');
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    if (paused) this.#connection.socket.pause();
    else this.#connection.socket.resume();
  }

  /** Returns whether part of a promise has come since the last tick. */
  tick(): boolean {
    this.#pongedThisTick = false;
    // While we do not read, the silence is our own doing, and pings go unseen.
    if (this.#paused) this.#showLife();
    else if (
      ++this.#ticks >= (this.#peer === undefined ? HANDSHAKE_TICKS : ABANDONED_AFTER_TICKS)
    ) {
      this.close();
    }
    return this.#fragments.tick();
  }

  close(): void {
    this.#connection.close();
  }

  /** Any bytes earn a pong, since a ping can be stuck for long behind a large frame. */
  #showLife(): void {
    if (this.#peer === undefined) return;
    this.#ticks = 0;
    const { socket } = this.#connection;
    if (this.#pongedThisTick || socket.writableLength > 0) return;
    this.#pongedThisTick = true;
    socket.write(PONG);
  }

  #receive(payload: Uint8Array): void {
    if (this.#peer === undefined) {
      if (this.#answered) this.close();
      else this.#answer(payload);
    } else if (isMark(payload)) {
      this.#acknowledge();
    } else if (payload.length > 0) {
      const whole = this.#fragments.push(payload);
      if (!whole) return;
      // The log would keep a whole chunk of the stream alive for a view of a small message.
      const message = decodeUntrusted(whole, whole.length < LARGE_BYTES ? 'copies' : 'views');
      if (isGossip(message)) this.#admission.learn(message.roster);
      else this.#handlers.received(message, this.#peer);
    }
  }

  #acknowledge(): void {
    const { socket } = this.#connection;
    if (socket.writableLength > MAX_UNREAD_ACK_BYTES) {
      throw new MalformedError('the peer sends marks and does not read them back');
    }
    socket.write(ACK);
  }

  #answer(payload: Uint8Array): void {
    const hello = toHello(decodeUntrusted(payload));
    const answer = this.#admission.answer(hello);
    const { socket, frames } = this.#connection;
    this.#answered = true;
    socket.write(joinFrames([encode(answer)]));
    if (answer.refusal !== undefined || !isHello(hello)) {
      socket.end();
      return;
    }
    this.#peer = hello.id;
    frames.maxFrameBytes = MAX_MESSAGE_BYTES;
    this.#handlers.admitted(hello);
  }
}
