import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Address, Envelope, Inbox, Message, Send } from '../../machines/paxos/messages.ts';
import type { Fail } from './ports.ts';

/**
 * Delivers messages among the roles and ports that share a thread, one at a time and in the order
 * sent, and passes on the rest. It starts closed, so that all of them can be bound first.
 */
export class Router {
  readonly #self: PeerId;
  readonly #elsewhere: (envelope: Envelope) => void;
  readonly #fail: Fail;
  readonly #receivers = new Map<Address, (message: Message) => void>();
  #queue: Envelope[] = [];
  #state: 'closed' | 'idle' | 'delivering' | 'halted' = 'closed';

  constructor(self: PeerId, elsewhere: (envelope: Envelope) => void, fail: Fail) {
    this.#self = self;
    this.#elsewhere = elsewhere;
    this.#fail = fail;
  }

  bind<To extends Address>(address: To, receive: (message: Inbox[To]) => void): void {
    this.#receivers.set(address, receive as (message: Message) => void);
  }

  /**
   * Shows `watcher` each message for the address just before it is delivered, until the returned
   * function is called. It swaps the receiver, so deliveries cost no more when nobody watches.
   */
  watch(address: Address, watcher: (message: Message) => void): () => void {
    const receive = this.#receivers.get(address);
    if (!receive) return () => {};
    this.#receivers.set(address, (message) => {
      watcher(message);
      receive(message);
    });
    return () => this.#receivers.set(address, receive);
  }

  open(): void {
    if (this.#state === 'closed') this.#deliverAll();
  }

  /** Nothing more is delivered or passed on, not even what is queued. */
  halt(): void {
    this.#state = 'halted';
    this.#queue = [];
  }

  readonly send: Send = (to, address, message) => this.route({ to, address, message });

  route(envelope: Envelope): void {
    if (this.#state === 'halted') return;
    this.#queue.push(envelope);
    if (this.#state === 'idle') this.#deliverAll();
  }

  /** Runs `work` as if it were a delivery: what it sends waits until it has returned. */
  turn(work: () => void): void {
    if (this.#state === 'idle') this.#deliverAll(work);
    else work();
  }

  #deliverAll(first?: () => void): void {
    this.#state = 'delivering';
    try {
      first?.();
      for (let next = 0; next < this.#queue.length; next++) {
        const envelope = this.#queue[next] as Envelope;
        const receive = envelope.to === this.#self && this.#receivers.get(envelope.address);
        if (receive) receive(envelope.message);
        else this.#elsewhere(envelope);
      }
      this.#queue = [];
      if (this.#state === 'delivering') this.#state = 'idle';
    } catch (error) {
      this.halt();
      this.#fail(error);
    }
  }
}
