import type { Socket } from 'node:net';
import { FrameReader } from './frames.ts';
import { MAX_HANDSHAKE_BYTES } from './handshake.ts';
import { MalformedError } from './malformed-error.ts';
import type { Pieces } from './pieces.ts';

/**
 * Links measure silence in ticks, not by the clock. A stall of our own event loop then counts as
 * one tick however long it lasts, and cannot make a healthy peer look dead.
 */
export const TICK_MS = 250;
/** The payload of a ping or a pong. */
export const EMPTY: Uint8Array = new Uint8Array(0);

export interface ConnectionHandlers {
  /** A MalformedError closes the connection. Any other throw is a bug, and is not caught. */
  frame(payload: Uint8Array): void;
  /** Some bytes came, perhaps only part of a frame. */
  heard(): void;
  closed(cause: Error | undefined): void;
}

/** A socket that is read as frames. No handler runs after `closed`, which runs once. */
export class Connection {
  readonly socket: Socket;
  readonly frames: FrameReader;
  readonly #handlers: ConnectionHandlers;
  #closed = false;
  readonly #counted = { bytesRead: 0, bytesWritten: 0 };

  constructor(socket: Socket, handlers: ConnectionHandlers) {
    this.socket = socket;
    this.#handlers = handlers;
    this.frames = new FrameReader(MAX_HANDSHAKE_BYTES, (payload) => {
      if (!this.#closed) handlers.frame(payload);
    });
    socket.on('data', (chunk: Buffer) => this.#read(chunk));
    socket.on('error', (error) => this.close(error));
    socket.on('close', () => this.close());
  }

  /** Since the last call. */
  takeCount(which: 'bytesRead' | 'bytesWritten'): number {
    const before = this.#counted[which];
    this.#counted[which] = this.socket[which];
    return this.#counted[which] - before;
  }

  /** In one system call. `taken` runs once the kernel has them all. */
  write(pieces: Pieces, taken?: () => void): void {
    const last = pieces.length - 1;
    if (last > 0) this.socket.cork();
    for (const [i, piece] of pieces.entries())
      this.socket.write(piece, i < last ? undefined : taken);
    if (last > 0) this.socket.uncork();
  }

  close(cause?: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.socket.destroy();
    this.#handlers.closed(cause);
  }

  #read(chunk: Uint8Array): void {
    if (this.#closed) return;
    this.#handlers.heard();
    try {
      this.frames.push(chunk);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.close(error);
    }
  }
}
