/**
 * TCP links between peers. Each peer dials every peer that it knows, and sends only on the
 * connections it dialled. A link may lose messages, and small ones overtake bulk, but it
 * never repeats any.
 */
import type { PeerId } from '../machines/paxos/membership.ts';
import type { Envelope, OpenLink, PeerBytes, RemoteMessage } from '../machines/paxos/messages.ts';
import { encodeInPieces } from './cbor-pieces.ts';
import { TICK_MS } from './connection.ts';
import { toEnvelope, toWire } from './envelope.ts';
import { MAX_MESSAGE_BYTES } from './fragments.ts';
import type { AdmissionPolicy, Hello } from './handshake.ts';
import type { LinkLogger } from './link-log.ts';
import { Listener } from './listener.ts';
import { OutgoingLink } from './outgoing-link.ts';
import { lengthOf, type Pieces } from './pieces.ts';
import type { MutualTls } from './tls.ts';

const TICKS_PER_SECOND = 1000 / TICK_MS;

export interface LinksOptions {
  /** To bind, as HOST:PORT, with an IPv6 host in brackets. Commas separate several. */
  readonly address: string;
  readonly admission: AdmissionPolicy;
  readonly deliver: (envelope: Envelope) => void;
  /** Told of the open links whenever one opens or closes, or its round trip changes. */
  readonly changed?: (links: OpenLink[]) => void;
  /** Told at each tick in which part of a long promise has come or gone. */
  readonly carryingPromise?: () => void;
  /** Told about once a second of the bytes that have come and gone. */
  readonly carried?: (peers: PeerBytes[]) => void;
  readonly logger: LinkLogger;
  readonly tls?: MutualTls;
}

export class Links {
  readonly #options: LinksOptions;
  readonly #listener: Listener;
  readonly #outgoing = new Map<PeerId, OutgoingLink>();
  /** For a peer that gives another address for itself than we have, the one not being dialled. */
  readonly #alternatives = new Map<PeerId, string>();
  #ticks = 0;
  #isBlocked: (id: PeerId) => boolean = () => false;
  /** A broadcast sends one object to each peer in turn. */
  #lastSent: { readonly message: RemoteMessage; readonly payload: Pieces } | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #port = 0;
  #closed = false;

  /** Rejects with the system's error if the address cannot be bound. */
  static async listen(options: LinksOptions): Promise<Links> {
    const links = new Links(options);
    links.#port = await links.#listener.listen(options.address, options.tls);
    links.#ticker = setInterval(() => links.#tick(), TICK_MS);
    options.admission.watch({
      gossip: () => {
        for (const link of links.#outgoing.values()) link.gossip();
      },
      evict: (isEvicted) => links.#evict(isEvicted),
    });
    return links;
  }

  private constructor(options: LinksOptions) {
    const { admission, deliver, logger } = options;
    this.#options = options;
    this.#listener = new Listener(admission, logger, {
      admitted: (hello) => this.#dialBack(hello),
      received: (message, from) => {
        if (!this.#isBlocked(from)) deliver(toEnvelope(message, from, admission.id));
      },
    });
  }

  /** The port that was bound. */
  get port(): number {
    return this.#port;
  }

  /** Keeps a link to the peer from now on. Repeating it, or naming ourselves, does nothing. */
  connect(id: PeerId, address: string): void {
    const { admission, logger, tls } = this.#options;
    const link = this.#outgoing.get(id);
    if (this.#closed || id === admission.id || link?.address === address) return;
    const changed = (): void => this.#options.changed?.(this.open());
    if (link) this.#alternatives.set(id, link.address);
    link?.close();
    const options = { admission, logger, tls, changed, encode: this.#encode };
    this.#outgoing.set(id, new OutgoingLink(id, address, options));
  }

  /** Drops the message if the link is down or full: resending is the protocol's business. */
  send(to: PeerId, message: RemoteMessage): void {
    if (!this.#isBlocked(to)) this.#outgoing.get(to)?.send(message);
  }

  readonly #encode = (message: RemoteMessage): Pieces => {
    if (this.#lastSent?.message !== message) {
      const payload = encodeInPieces(toWire(message));
      if (lengthOf(payload) > MAX_MESSAGE_BYTES) {
        // Dropping it would only have it resent for ever.
        throw new RangeError(
          `a message of type ${message.type} is over ${MAX_MESSAGE_BYTES} bytes`,
        );
      }
      this.#lastSent = { message, payload };
    }
    return this.#lastSent.payload;
  };

  /** Stops reading, after the messages of the chunk in hand. The links stay up. */
  pause(): void {
    this.#listener.setPaused(true);
  }

  resume(): void {
    this.#listener.setPaused(false);
  }

  /** Fault injection: silently drops messages to and from these peers. Replaces any earlier cut. */
  cut(isBlocked: (id: PeerId) => boolean): void {
    this.#isBlocked = isBlocked;
  }

  /** The links that are open, cut or not, in order of peer. */
  open(): OpenLink[] {
    return [...this.#outgoing]
      .flatMap(([id, { isOpen, version, roundTripMs }]) =>
        isOpen ? { id, version, ...(roundTripMs > 0 && { roundTripMs }) } : [],
      )
      .sort((a, b) => a.id - b.id);
  }

  connected(): PeerId[] {
    return this.open().map(({ id }) => id);
  }

  /** Hands what has been sent to the kernel, as far as it fits, and frees the port. */
  close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#ticker);
    this.#evict(() => true);
    return this.#listener.close();
  }

  /** An address that we were given outranks the one that the peer gives for itself, while it works. */
  #dialBack({ id, address }: Hello): void {
    const link = this.#outgoing.get(id);
    if (link && link.address !== address) this.#alternatives.set(id, address);
    if (link) link.hurry();
    else this.connect(id, address);
  }

  #evict(isEvicted: (id: PeerId) => boolean): void {
    this.#listener.evict(isEvicted);
    for (const [id, link] of this.#outgoing) {
      if (!isEvicted(id)) continue;
      link.close();
      this.#outgoing.delete(id);
      this.#alternatives.delete(id);
    }
  }

  #tick(): void {
    this.#lastSent = undefined;
    const carrying = [this.#listener, ...this.#outgoing.values()].filter((end) => end.tick());
    if (carrying.length > 0) this.#options.carryingPromise?.();
    if (++this.#ticks % TICKS_PER_SECOND !== 0) return;
    const peers = [...this.#outgoing].map(([id, link]) => ({
      id,
      sent: link.takeSentBytes(),
      received: this.#listener.takeReceivedBytes(id),
    }));
    if (peers.length > 0) this.#options.carried?.(peers);
    // A peer that has moved may be the only one that can bring us the news of its move.
    for (const [id, address] of this.#alternatives) {
      if (!this.#outgoing.get(id)?.isOpen) this.connect(id, address);
    }
  }
}
