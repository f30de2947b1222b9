/** A connection over a path with limits. Both its ends are the real ones, less their sockets. */
import type { RemoteMessage } from '../../../machines/paxos/messages.ts';
import { encodeInPieces } from '../../../transport/cbor-pieces.ts';
import { TICK_MS } from '../../../transport/connection.ts';
import { isMark, Reassembler } from '../../../transport/fragments.ts';
import { Outbox } from '../../../transport/outbox.ts';
import type { Pieces } from '../../../transport/pieces.ts';
import type { Path } from './path.ts';
import type { Process } from './process.ts';
import type { Scheduler } from './scheduler.ts';

export interface ConnectionOptions {
  readonly scheduler: Scheduler;
  readonly version: number;
  readonly sender: Process;
  readonly receiver: Process;
  readonly out: Path;
  readonly back: Path;
  /** False once the link has closed. */
  readonly isOpen: () => boolean;
  readonly measured: (roundTripMs: number) => void;
  /** A whole message has crossed the path. */
  readonly carried: (bytes: Uint8Array) => void;
}

export class VirtualConnection {
  readonly #options: ConnectionOptions;
  readonly #outbox: Outbox;
  readonly #fragments = new Reassembler();
  #lastArrivalMs = 0;

  constructor(options: ConnectionOptions) {
    const { version, sender, out, back, measured } = options;
    const clock = sender.threadOf('links').clock('links');
    this.#options = options;
    this.#outbox = new Outbox({
      version,
      roundTripMs: (out.limits.roundTripMs + back.limits.roundTripMs) / 2,
      now: clock.now,
      defer: clock.defer,
      encode: encodeInPieces,
      write: (payloads, taken) => this.#write(payloads, taken),
      measured: () => measured(this.#outbox.roundTripMs),
    });
    measured(this.#outbox.roundTripMs);
    this.#tickEvery(sender, this.#outbox);
    this.#tickEvery(options.receiver, this.#fragments);
  }

  get isOpen(): boolean {
    return this.#options.isOpen();
  }

  send(message: RemoteMessage): void {
    this.#outbox.send(message);
  }

  #tickEvery(process: Process, end: { tick(): boolean }): void {
    const tick = (): void => {
      if (!this.isOpen) return;
      if (end.tick()) process.running?.links.events.carryingPromise();
      this.#tickEvery(process, end);
    };
    process.threadOf('links').clock('links').setTimeout(tick, TICK_MS);
  }

  #write(payloads: readonly Pieces[], taken: (() => void) | undefined): void {
    const { scheduler, sender, receiver, out } = this.#options;
    if (!this.isOpen) return;
    let lastTakenMs = 0;
    for (const pieces of payloads) {
      const payload = Buffer.concat(pieces);
      const { takenMs, arrivalMs } = out.carry(scheduler.nowMs, payload);
      lastTakenMs = takenMs;
      // The limits may have changed, and frames still keep their order.
      this.#lastArrivalMs = Math.max(this.#lastArrivalMs, arrivalMs);
      receiver.threadOf('links').at(this.#lastArrivalMs, () => this.#receive(payload));
    }
    if (taken) sender.threadOf('links').at(lastTakenMs, taken);
  }

  #receive(payload: Uint8Array): void {
    const { scheduler, sender, back, carried } = this.#options;
    if (isMark(payload)) {
      const { arrivalMs } = back.carry(scheduler.nowMs, payload);
      sender.threadOf('links').at(arrivalMs, () => this.isOpen && this.#outbox.acknowledge());
      return;
    }
    const message = this.#fragments.push(payload);
    if (message) carried(message);
  }
}
