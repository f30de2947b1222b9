/** Decides which connections the client port keeps, within `--max-connections` and the descriptors. */
import type { Socket } from 'node:net';
import type { Logger } from '../logger.ts';
import type { Descriptors } from './descriptor-reserve.ts';

/** Beside a full port, the room for connections that are shaking hands, probing or being refused. */
const MAX_WAITING = 256;
const WAITING_SHARE = 1 / 8;
/** However scarce descriptors are, an operator can get in. */
const MIN_CONNECTIONS = 4;
/** A connection that has sent nothing for this long makes way, if the port is full. */
const SILENT_MS = 1000;
const RECOUNT_MS = 1000;
/** Other peers in the process take from the same room, so it is counted again as it is used up. */
const RECOUNT_SHARE = 1 / 8;
const WARN_EVERY_MS = 10_000;

export interface ConnectionsOptions {
  readonly maxConnections: number;
  readonly descriptors: Descriptors;
  /** The socket that is admitted is then a wrapper of the one that arrived. */
  readonly isSecure: boolean;
  readonly logger: Logger;
  refused(): void;
  /** What to send to a connection whose protocol is unknown. */
  lastWords(message: string): string | Uint8Array;
}

export class Connections {
  readonly #options: ConnectionsOptions;
  readonly #admitted = new Set<Socket>();
  /** When each was admitted, from the oldest. One that has spoken is left here until it is noticed. */
  readonly #silent = new Map<Socket, number>();
  /** Those not admitted, from the oldest. */
  readonly #waiting = new Map<Socket | string, Socket>();
  /** The descriptors that this port may hold in all. */
  #room = Infinity;
  #arrivalsToRecount = 0;
  #recounting: NodeJS.Timeout | undefined;
  #turnedAway = 0;
  #warnedAtMs = -Infinity;

  constructor(options: ConnectionsOptions) {
    this.#options = options;
  }

  get size(): number {
    return this.#admitted.size;
  }

  /** Why a connection is turned away, and the remedy. */
  get refusal(): string {
    const { maxConnections, descriptors } = this.#options;
    return this.#capacity === maxConnections
      ? `this peer has its limit of ${maxConnections} connections; close some, or raise --max-connections`
      : `this peer has the ${this.#capacity} connections that its limit of ${descriptors.limit} open files allows; close some, or raise that limit (ulimit -n, LimitNOFILE)`;
  }

  /** For each socket as it is accepted. The oldest that waits makes way, so none is shut out for long. */
  arrive(socket: Socket): void {
    if (--this.#arrivalsToRecount < 0) this.#recount(1);
    this.#recounting ??= setInterval(() => this.#review(), RECOUNT_MS).unref();
    const most = Math.max(this.#capacity, this.size) + this.#spare - this.size;
    for (const [key, oldest] of this.#waiting) {
      if (this.#waiting.size < most) break;
      this.#waiting.delete(key);
      this.#dismiss(oldest, !this.#options.isSecure);
      if (this.#options.isSecure) this.#noteRefusal();
    }
    const key = this.#keyOf(socket);
    this.#waiting.set(key, socket);
    socket.once('close', () => this.#waiting.get(key) === socket && this.#waiting.delete(key));
  }

  /** False if there is no room. The caller then says so, and closes the socket soon. */
  admit(socket: Socket): boolean {
    if (!this.#shrinkTo(this.#capacity - 1)) {
      this.#noteRefusal();
      return false;
    }
    this.#waiting.delete(this.#keyOf(socket));
    this.#admitted.add(socket);
    this.#silent.set(socket, performance.now());
    socket.once('close', () => this.#forget(socket));
    return true;
  }

  close(): void {
    clearInterval(this.#recounting);
    for (const socket of [...this.#admitted, ...this.#waiting.values()]) socket.destroy();
  }

  get #spare(): number {
    return Math.max(MIN_CONNECTIONS, Math.min(MAX_WAITING, Math.floor(this.#room * WAITING_SHARE)));
  }

  get #capacity(): number {
    const affordable = Math.max(MIN_CONNECTIONS, this.#room - this.#spare);
    return Math.min(this.#options.maxConnections, affordable);
  }

  #recount(arriving: number): void {
    const { limit, reserve, countOpen } = this.#options.descriptors;
    const held = this.size + this.#waiting.size + arriving;
    const free = limit - reserve - Math.max(held, countOpen() ?? held);
    this.#room = held + free;
    this.#arrivalsToRecount = Math.max(free, reserve) * RECOUNT_SHARE;
  }

  /** The rest of the process may have opened files since, or closed them. */
  #review(): void {
    if (this.size + this.#waiting.size === 0) {
      clearInterval(this.#recounting);
      this.#recounting = undefined;
      this.#arrivalsToRecount = 0;
      return;
    }
    this.#recount(0);
    this.#shrinkTo(this.#capacity);
  }

  /** Says whether it could. One that has spoken is never closed: it may hold a watch or a lease. */
  #shrinkTo(size: number): boolean {
    for (const [socket, sinceMs] of this.#silent) {
      if (this.size <= size || performance.now() - sinceMs < SILENT_MS) break;
      this.#silent.delete(socket);
      if (socket.bytesRead > 0) continue;
      this.#forget(socket);
      this.#dismiss(socket, true);
      this.#noteRefusal();
    }
    return this.size <= size;
  }

  /** Frees the descriptor at once. So short a write has reached the kernel by then. */
  #dismiss(socket: Socket, mayTell: boolean): void {
    if (mayTell && socket.writable && socket.bytesRead === 0) {
      socket.write(this.#options.lastWords(this.refusal));
    }
    socket.destroy();
  }

  #forget(socket: Socket): void {
    this.#admitted.delete(socket);
    this.#silent.delete(socket);
  }

  #noteRefusal(): void {
    this.#options.refused();
    this.#turnedAway++;
    if (performance.now() - this.#warnedAtMs < WARN_EVERY_MS) return;
    const fields = { turnedAway: this.#turnedAway, connections: this.size, reason: this.refusal };
    this.#options.logger.warn(fields, 'turning clients away');
    this.#warnedAtMs = performance.now();
    this.#turnedAway = 0;
  }

  /** A secure socket and the one beneath it have no public link but their addresses. */
  #keyOf(socket: Socket): Socket | string {
    if (!this.#options.isSecure || socket.remotePort === undefined) return socket;
    return `${socket.localAddress} ${socket.remoteAddress} ${socket.remotePort}`;
  }
}
