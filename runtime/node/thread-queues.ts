/** Carries envelopes between a peer's threads, as CBOR over a shared-memory queue for each pair. */
import { invariant } from '../../machines/invariant.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Address, Envelope, Message } from '../../machines/paxos/messages.ts';
import { encodeInPieces } from '../../transport/cbor-pieces.ts';
import { decodeSequence } from '../../transport/codec.ts';
import { copyOut, QueueReader, QueueWriter } from '../../transport/queue.ts';
import type { Pipe } from './pipes.ts';
import type { Placement } from './placement.ts';

export class ThreadQueues {
  readonly #self: PeerId;
  readonly #writers: QueueWriter[] = [];
  readonly #readers: QueueReader[] = [];
  readonly #routes = new Map<Address, QueueWriter>();

  constructor(
    place: { self: PeerId; thread: string; placement: Placement; pipes: readonly Pipe[] },
    deliver: (envelope: Envelope) => void,
  ) {
    this.#self = place.self;
    const onMessage = (bytes: Uint8Array): void => {
      const [to, address, message] = decodeSequence(bytes)[0] as [PeerId, Address, Message];
      copyByteStrings(message);
      deliver({ to, address, message });
    };
    for (const { from, to, buffer } of place.pipes) {
      if (to === place.thread) this.#readers.push(new QueueReader(buffer, onMessage));
      if (from !== place.thread) continue;
      const writer = new QueueWriter(buffer);
      this.#writers.push(writer);
      for (const address of place.placement[to] ?? []) this.#routes.set(address, writer);
    }
  }

  /** The most that waits for room in any one queue. */
  get backlogBytes(): number {
    let bytes = 0;
    for (const writer of this.#writers) bytes = Math.max(bytes, writer.backlogBytes);
    return bytes;
  }

  /** The callback runs whenever one queue's backlog empties. */
  onDrain(callback: () => void): void {
    for (const writer of this.#writers) writer.onDrain(callback);
  }

  /** An envelope for another peer goes to the thread that has the links. */
  post({ to, address, message }: Envelope): void {
    const writer = this.#routes.get(to === this.#self ? address : 'links');
    invariant(writer, 'every address has a thread');
    writer.write(...encodeInPieces([to, address, message]));
  }

  close(): void {
    for (const end of [...this.#readers, ...this.#writers]) end.close();
  }
}

/** As decoded they are views of the queue, whose writer will soon use that space again. */
function copyByteStrings(decoded: object): void {
  const items = decoded as Record<string, unknown>;
  for (const key in items) {
    const item = items[key];
    if (item instanceof Uint8Array) items[key] = copyOut(item);
    else if (typeof item === 'object' && item !== null) copyByteStrings(item);
  }
}
