import type { AddressInfo, Server, Socket } from 'node:net';
import type { PeerId } from '../machines/paxos/membership.ts';
import { portShare } from './descriptors.ts';
import type { AdmissionPolicy, Hello } from './handshake.ts';
import { type IncomingHandlers, IncomingLink } from './incoming-link.ts';
import { type LinkLogger, SeenFailures } from './link-log.ts';
import { MalformedError } from './malformed-error.ts';
import { listen } from './sockets.ts';
import { type MutualTls, TlsAcceptor } from './tls.ts';

export const MAX_UNADMITTED_CONNECTIONS = 64;

type Handlers = Omit<IncomingHandlers, 'closed'>;

/** The peer port: at most one admitted connection from each peer, and a few still to be judged. */
export class Listener {
  readonly #admission: AdmissionPolicy;
  readonly #logger: LinkLogger;
  readonly #handlers: Handlers;
  readonly #failures = new SeenFailures();
  /** Oldest first. */
  readonly #unadmitted = new Set<IncomingLink>();
  readonly #admitted = new Map<PeerId, IncomingLink>();
  readonly #servers: Server[] = [];
  #tls: TlsAcceptor | undefined;
  #paused = false;

  constructor(admission: AdmissionPolicy, logger: LinkLogger, handlers: Handlers) {
    this.#admission = admission;
    this.#logger = logger;
    this.#handlers = handlers;
  }

  /** Takes addresses with commas between them. Returns the port that was bound for the first. */
  async listen(addresses: string, tls?: MutualTls): Promise<number> {
    this.#tls =
      tls &&
      new TlsAcceptor({
        tls,
        maxHandshakes: portShare(MAX_UNADMITTED_CONNECTIONS),
        secured: (socket) => this.#accept(socket),
        failed: (message, host) =>
          this.#warn({ message }, host, 'a TLS handshake on the peer port failed'),
      });
    for (const address of addresses.split(',')) {
      const server = await listen(address, (socket) =>
        this.#tls ? this.#tls.accept(socket) : this.#accept(socket),
      ).catch(async (error) => {
        await this.close();
        throw error;
      });
      server.on('error', (error) => this.#warn(error, address, 'cannot accept a connection'));
      this.#servers.push(server);
    }
    return ((this.#servers[0] as Server).address() as AddressInfo).port;
  }

  /** Handshakes go on regardless. */
  setPaused(paused: boolean): void {
    this.#paused = paused;
    for (const link of this.#admitted.values()) link.setPaused(paused);
  }

  takeReceivedBytes(from: PeerId): number {
    return this.#admitted.get(from)?.takeReceivedBytes() ?? 0;
  }

  evict(isEvicted: (id: PeerId) => boolean): void {
    for (const [id, link] of this.#admitted) if (isEvicted(id)) link.close();
  }

  /** Returns whether part of a promise has come since the last tick. */
  tick(): boolean {
    return this.#links().filter((link) => link.tick()).length > 0;
  }

  async close(): Promise<void> {
    this.#tls?.close();
    for (const link of this.#links()) link.close();
    await Promise.all(this.#servers.map((server) => new Promise((done) => server.close(done))));
  }

  #links(): IncomingLink[] {
    return [...this.#unadmitted, ...this.#admitted.values()];
  }

  #accept(socket: Socket): void {
    // The oldest makes way, so that idle connections cannot shut a real peer out.
    if (this.#unadmitted.size >= portShare(MAX_UNADMITTED_CONNECTIONS)) {
      this.#unadmitted.values().next().value?.close();
    }
    const host = socket.remoteAddress;
    const link: IncomingLink = new IncomingLink(socket, this.#admission, {
      admitted: (hello) => this.#admit(link, hello),
      received: this.#handlers.received,
      closed: (cause) => {
        this.#unadmitted.delete(link);
        if (link.peer !== undefined) this.#admitted.delete(link.peer);
        if (cause instanceof MalformedError) {
          this.#warn(cause, host, 'closed a connection to the peer port for bad input');
        }
      },
    });
    this.#unadmitted.add(link);
  }

  #admit(link: IncomingLink, hello: Hello): void {
    // What is still on its way over the older connection must not arrive after newer messages.
    this.#admitted.get(hello.id)?.close();
    this.#unadmitted.delete(link);
    this.#admitted.set(hello.id, link);
    link.setPaused(this.#paused);
    this.#handlers.admitted(hello);
  }

  #warn(
    { message: reason }: { message: string },
    address: string | undefined,
    message: string,
  ): void {
    if (this.#failures.isNew(`${address} ${reason}`))
      this.#logger.warn({ address, reason }, message);
  }
}
