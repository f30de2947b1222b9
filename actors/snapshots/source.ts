/** Serves snapshots a chunk at a time. It sends only when asked, so the receiver sets the pace. */
import { type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { ChunkRequest, Send } from '../../machines/paxos/messages.ts';
import type { Clock, Fail, Logger } from '../host/ports.ts';
import { type SnapshotChunk, SnapshotError } from '../storage/state/snapshot-format.ts';
import type { SnapshotReader } from '../storage/state/snapshot-reader.ts';
import type { StateStore } from '../storage/state/state-store.ts';

/** An open snapshot keeps the engine from freeing space, so a silent receiver loses it. */
export const IDLE_TRANSFER_MS = 30_000;
/** How many ended transfers are remembered, so that a late request cannot displace a new one. */
const MAX_ENDED_TRANSFERS = 64;

const NO_CHUNK: SnapshotChunk = { bytes: new Uint8Array(0), last: true };

export interface SourceOptions {
  readonly self: PeerId;
  readonly store: StateStore;
  readonly send: Send;
  readonly clock: Clock;
  readonly fail: Fail;
  readonly logger: Logger;
}

interface Transfer {
  readonly peer: PeerId;
  readonly number: number;
  readonly reader: SnapshotReader;
  /** The chunk asked for last. It is kept in case it is lost, and absent while it is being read. */
  sequence: number;
  chunk: SnapshotChunk | undefined;
  timer: unknown;
}

export class SnapshotSource {
  sent = 0;
  readonly #options: SourceOptions;
  readonly #transfers = new Map<PeerId, Transfer>();
  readonly #ended: Pick<Transfer, 'peer' | 'number'>[] = [];

  constructor(options: SourceOptions) {
    this.#options = options;
  }

  receive(request: ChunkRequest): void {
    const transfer = this.#transfers.get(request.from);
    if (transfer?.number !== request.transfer) {
      if (request.sequence === 0 && !this.#hasEnded(request)) this.#begin(request);
      else this.#reply(request, NO_CHUNK);
      return;
    }
    this.#options.clock.clearTimeout(transfer.timer);
    this.#dropWhenIdle(transfer);
    const { sequence, chunk } = transfer;
    if (!chunk) return;
    if (request.sequence === sequence) this.#reply(request, chunk);
    else if (request.sequence === sequence + 1 && !chunk.last) {
      this.#read(transfer, request).catch(this.#options.fail);
    }
  }

  close(): void {
    for (const transfer of this.#transfers.values()) this.#drop(transfer);
  }

  #begin(request: ChunkRequest): void {
    const { store, fail, logger } = this.#options;
    const { from: peer, transfer: number } = request;
    const previous = this.#transfers.get(peer);
    if (previous) this.#drop(previous);
    logger.info({ to: seatOf(peer) }, 'sending a snapshot');
    const reader = store.snapshot();
    const transfer = { peer, number, reader, sequence: 0, chunk: undefined, timer: undefined };
    this.#transfers.set(peer, transfer);
    this.#dropWhenIdle(transfer);
    this.#read(transfer, request).catch(fail);
  }

  async #read(transfer: Transfer, request: ChunkRequest): Promise<void> {
    transfer.sequence = request.sequence;
    transfer.chunk = undefined;
    const chunk = await transfer.reader.next().catch((error: unknown) => {
      if (error instanceof SnapshotError) return NO_CHUNK;
      throw error;
    });
    if (this.#transfers.get(transfer.peer) !== transfer) return;
    transfer.chunk = chunk;
    if (chunk === NO_CHUNK) this.#drop(transfer);
    else if (chunk.last) this.sent++;
    this.#reply(request, chunk);
  }

  #reply({ from, transfer, sequence }: ChunkRequest, chunk: SnapshotChunk): void {
    const { self, send } = this.#options;
    send(from, 'snapshots', { type: 'chunk', from: self, transfer, sequence, ...chunk });
  }

  #hasEnded({ from, transfer }: ChunkRequest): boolean {
    return this.#ended.some(({ peer, number }) => peer === from && number === transfer);
  }

  #dropWhenIdle(transfer: Transfer): void {
    transfer.timer = this.#options.clock.setTimeout(() => this.#drop(transfer), IDLE_TRANSFER_MS);
  }

  #drop({ peer, number, reader, timer }: Transfer): void {
    this.#options.clock.clearTimeout(timer);
    this.#transfers.delete(peer);
    if (this.#ended.push({ peer, number }) > MAX_ENDED_TRANSFERS) this.#ended.shift();
    void reader.close();
  }
}
