/** Counts what one call has told its client and the client has not yet read. */
import type { Allowance } from '../../budget.ts';
import type { Connection } from './exchange.ts';

const KiB = 1024;

/** Less than the port's allowance, so that one client that never reads cannot spend it. */
const MAX_CONNECTION_UNREAD_BYTES = 96 * KiB * KiB;
/** A connection may hold this much even when the port's allowance is spent. */
const OWN_UNREAD_BYTES = 64 * KiB;
/** A stream waits for its client once this much is unread. */
const MAX_STREAM_UNREAD_BYTES = 256 * KiB;
/** A response this short takes less memory than its call, so refusing it would save nothing. */
const SHORT_RESPONSE_BYTES = KiB;

export class UnreadResponses {
  readonly #unread: Allowance;
  readonly #connection: Connection;
  #bytes = 0;
  #stalledSweeps = 0;

  constructor(unread: Allowance, connection: Connection) {
    this.#unread = unread;
    this.#connection = connection;
  }

  get isEmpty(): boolean {
    return this.#bytes === 0;
  }

  /** For another response of a stream. */
  get hasRoom(): boolean {
    return this.#bytes < MAX_STREAM_UNREAD_BYTES && this.#connectionCanHold(0);
  }

  canHold(bytes: number): boolean {
    return bytes <= SHORT_RESPONSE_BYTES || this.#connectionCanHold(bytes);
  }

  take(bytes: number): void {
    this.#bytes += bytes;
    this.#connection.unreadBytes += bytes;
    this.#unread.take(bytes);
  }

  /** By default, all that it holds. */
  giveBack(bytes = this.#bytes): void {
    this.#bytes -= bytes;
    this.#stalledSweeps = 0;
    this.#connection.unreadBytes -= bytes;
    this.#unread.giveBack(bytes);
  }

  /** For how many sweeps the client has read nothing. */
  sweep(): number {
    return this.#bytes > 0 ? ++this.#stalledSweeps : 0;
  }

  #connectionCanHold(bytes: number): boolean {
    const limit = this.#unread.isSpent ? OWN_UNREAD_BYTES : MAX_CONNECTION_UNREAD_BYTES;
    return this.#connection.unreadBytes + bytes < limit;
  }
}
