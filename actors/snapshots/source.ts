/**
 * Serves snapshots in chunks. A request for one acknowledges all before it, and the source keeps a
 * bounded number of bytes ahead of that, so the receiver sets the pace and the round trip does not.
 */
import { type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { ChunkRequest, Send } from '../../machines/paxos/messages.ts';
import type { Clock, Fail, Logger } from '../host/ports.ts';
import { type SnapshotChunk, SnapshotError } from '../storage/state/snapshot-format.ts';
import type { SnapshotReader } from '../storage/state/snapshot-reader.ts';
import type { StateStore } from '../storage/state/state-store.ts';

/** An open snapshot keeps the engine from freeing space, so a silent receiver loses it. */
export const IDLE_TRANSFER_MS = 30_000;
/** With one more chunk it fits in what a link will queue. */
export const MAX_BYTES_AHEAD = 12 * 1024 * 1024;
/** How many ended transfers are remembered, so that a late request cannot displace a new one. */
const MAX_ENDED_TRANSFERS = 64;
/**
 * A link drops the copy of a chunk that it still has, but only after the copy has crossed between
 * threads, ahead of the executor's other messages. So a long one is given time before it is repeated.
 */
const LONG_CHUNK_BYTES = 1024 * 1024;
const REPEAT_BYTES_PER_MS = 4096;

const NO_CHUNK: SnapshotChunk = { bytes: new Uint8Array(0), last: true };

export interface SourceOptions {
  readonly self: PeerId;
  readonly store: StateStore;
  readonly send: Send;
  readonly clock: Clock;
  readonly fail: Fail;
  readonly logger: Logger;
  /** Whether the peer keeps chunks that it has not asked for yet. The first release drops them. */
  readonly takesChunksAhead: (peer: PeerId) => boolean;
}

interface Sent {
  readonly chunk: SnapshotChunk;
  repeatAtMs: number;
}

interface Transfer {
  readonly peer: PeerId;
  readonly number: number;
  readonly reader: SnapshotReader;
  /** The chunk asked for last. */
  sequence: number;
  /** That chunk and those sent after it, kept in case they are lost. */
  readonly chunks: Sent[];
  state: 'idle' | 'reading' | 'read';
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

  /** It stays so for IDLE_TRANSFER_MS after the last request, while the receiver catches up. */
  get isSending(): boolean {
    return this.#transfers.size > 0;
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
    const { chunks } = transfer;
    const acknowledged = request.sequence - transfer.sequence;
    if (acknowledged < 0 || acknowledged > chunks.length) return;
    transfer.sequence = request.sequence;
    chunks.splice(0, acknowledged);
    // A link loses all that is on it or nothing, and does not send again what it still has.
    if (acknowledged === 0) {
      for (const place of chunks.keys()) this.#send(transfer, place);
    }
    this.#read(transfer).catch(this.#options.fail);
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
    const transfer: Transfer = {
      peer,
      number,
      reader,
      sequence: 0,
      chunks: [],
      state: 'idle',
      timer: undefined,
    };
    this.#transfers.set(peer, transfer);
    this.#dropWhenIdle(transfer);
    this.#read(transfer).catch(fail);
  }

  async #read(transfer: Transfer): Promise<void> {
    while (transfer.state === 'idle' && this.#hasRoom(transfer)) {
      transfer.state = 'reading';
      const chunk = await transfer.reader.next().catch((error: unknown) => {
        if (error instanceof SnapshotError) return NO_CHUNK;
        throw error;
      });
      if (this.#transfers.get(transfer.peer) !== transfer) return;
      transfer.state = chunk.last ? 'read' : 'idle';
      if (chunk === NO_CHUNK) this.#drop(transfer);
      else if (chunk.last) this.sent++;
      this.#send(transfer, transfer.chunks.push({ chunk, repeatAtMs: -Infinity }) - 1);
    }
  }

  #hasRoom({ peer, chunks }: Transfer): boolean {
    if (!this.#options.takesChunksAhead(peer)) return chunks.length === 0;
    return chunks.reduce((sum, { chunk }) => sum + chunk.bytes.length, 0) < MAX_BYTES_AHEAD;
  }

  #send({ peer, number, sequence, chunks }: Transfer, place: number): void {
    const sent = chunks[place] as Sent;
    const { chunk } = sent;
    const { length } = chunk.bytes;
    const nowMs = this.#options.clock.now();
    if (nowMs < sent.repeatAtMs) return;
    if (length > LONG_CHUNK_BYTES) sent.repeatAtMs = nowMs + length / REPEAT_BYTES_PER_MS;
    this.#reply({ from: peer, transfer: number, sequence: sequence + place }, chunk);
  }

  #reply({ from, transfer, sequence }: Omit<ChunkRequest, 'type'>, chunk: SnapshotChunk): void {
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
