import type { Socket } from 'node:net';
import type { PeerId } from '../machines/paxos/membership.ts';
import { decodeUntrusted, encode } from './codec.ts';
import { Connection, EMPTY } from './connection.ts';
import { FRAME_HEADER_BYTES, joinFrames } from './frames.ts';
import {
  type AdmissionPolicy,
  describeRefusal,
  type Gossip,
  linkVersionOf,
  toAnswer,
} from './handshake.ts';
import { type LinkLogger, SeenFailures } from './link-log.ts';
import { MalformedError } from './malformed-error.ts';
import { dial, dialSecurely, parseAddress, TlsError } from './sockets.ts';
import type { MutualTls } from './tls.ts';

const MAX_UNSENT_BYTES = 16 * 1024 * 1024;
const MIN_BACKOFF_MS = 25;
const MAX_BACKOFF_MS = 250;
const PING_AFTER_TICKS = 2;
const DEAD_AFTER_TICKS = 6;

type State =
  | { readonly name: 'waiting'; readonly timer: NodeJS.Timeout }
  | { readonly name: 'dialling'; readonly cancel: () => void }
  | { readonly name: 'greeting' | 'open'; readonly connection: Connection }
  | { readonly name: 'closed' };

export interface LinkOptions {
  readonly admission: AdmissionPolicy;
  readonly logger: LinkLogger;
  readonly tls?: MutualTls;
  /** The link has opened, or is no longer open. */
  readonly changed: () => void;
}

/** The connection on which we send to one peer, redialled for as long as the link is wanted. */
export class OutgoingLink {
  readonly address: string;
  /** Agreed anew each time that it opens. */
  version = 0;
  readonly #changed: () => void;
  readonly #peer: PeerId;
  readonly #admission: AdmissionPolicy;
  readonly #logger: LinkLogger;
  readonly #tls: MutualTls | undefined;
  readonly #failures = new SeenFailures();
  #state: State = { name: 'closed' };
  #backoffMs = MIN_BACKOFF_MS;
  /** Payloads from the current synchronous run. */
  #pending: Uint8Array[] = [];
  #pendingBytes = 0;
  #ticksSinceSent = 0;
  #ticksSinceHeard = 0;

  constructor(peer: PeerId, address: string, { admission, logger, tls, changed }: LinkOptions) {
    this.#changed = changed;
    this.address = address;
    this.#peer = peer;
    this.#admission = admission;
    this.#logger = logger;
    this.#tls = tls;
    this.#dial();
  }

  get isOpen(): boolean {
    return this.#state.name === 'open';
  }

  get hasRoom(): boolean {
    if (this.#state.name !== 'open') return false;
    return this.#state.connection.socket.writableLength + this.#pendingBytes <= MAX_UNSENT_BYTES;
  }

  /** The payload must stay unchanged until the end of this synchronous run. */
  send(payload: Uint8Array): void {
    if (!this.isOpen) return;
    if (this.#pending.push(payload) === 1) queueMicrotask(this.#flush);
    this.#pendingBytes += FRAME_HEADER_BYTES + payload.length;
    this.#ticksSinceSent = 0;
  }

  /** Goes out even when the link is full: later messages may rely on it. */
  gossip(): void {
    this.send(encode({ roster: this.#admission.roster } satisfies Gossip));
  }

  /** The peer is known to be up, so there is no reason to wait out the back-off. */
  hurry(): void {
    if (this.#state.name !== 'waiting') return;
    clearTimeout(this.#state.timer);
    this.#dial();
  }

  tick(): void {
    if (!('connection' in this.#state)) return;
    if (++this.#ticksSinceHeard >= DEAD_AFTER_TICKS) {
      this.#state.connection.close(new Error('the peer does not answer'));
    } else if (++this.#ticksSinceSent >= PING_AFTER_TICKS) {
      this.send(EMPTY);
    }
  }

  close(): void {
    this.#flush();
    const state = this.#state;
    this.#state = { name: 'closed' };
    if (state.name === 'waiting') clearTimeout(state.timer);
    else if (state.name === 'dialling') state.cancel();
    else if (state.name !== 'closed') state.connection.close();
    if (state.name === 'open') this.#changed();
  }

  readonly #flush = (): void => {
    if (this.#state.name === 'open' && this.#pending.length > 0) {
      this.#state.connection.socket.write(joinFrames(this.#pending));
    }
    this.#pending = [];
    this.#pendingBytes = 0;
  };

  #dial(): void {
    const endpoint = parseAddress(this.address);
    if (!endpoint) {
      this.#report('warn', 'its address is not HOST:PORT');
      return;
    }
    const done = (result: Socket | Error): void => {
      if (result instanceof Error) this.#retry(result);
      else this.#greet(result);
    };
    const cancel = this.#tls ? dialSecurely(endpoint, this.#tls, done) : dial(endpoint, done);
    this.#state = { name: 'dialling', cancel };
  }

  #greet(socket: Socket): void {
    const connection: Connection = new Connection(socket, {
      frame: (payload) => {
        if (!this.isOpen) this.#open(connection, payload);
        else if (payload.length > 0) throw new MalformedError('the peer sent more than a pong');
      },
      heard: () => {
        if (this.isOpen) this.#ticksSinceHeard = 0;
      },
      closed: (cause) => this.#retry(cause ?? new Error('the peer closed the connection')),
    });
    this.#state = { name: 'greeting', connection };
    this.#ticksSinceHeard = 0;
    socket.write(joinFrames([encode(this.#admission.hello(this.#peer))]));
  }

  #open(connection: Connection, payload: Uint8Array): void {
    const answer = toAnswer(decodeUntrusted(payload));
    if (!this.#admission.accepts(answer, this.#peer)) {
      // The policy has already logged whatever an operator should know.
      connection.close(new NotAdmitted(answer.refusal && describeRefusal(answer.refusal)));
      return;
    }
    if (this.#state.name !== 'greeting') return;
    this.#state = { name: 'open', connection };
    this.version = linkVersionOf(answer);
    this.#backoffMs = MIN_BACKOFF_MS;
    this.#ticksSinceHeard = 0;
    this.#failures.clear();
    this.#logger.info({ to: this.#peer, address: this.address }, 'connected to a peer');
    // The roster may have grown since the Hello left.
    this.gossip();
    this.#changed();
  }

  #retry(cause: NodeJS.ErrnoException): void {
    if (this.#state.name === 'closed') return;
    const isFault = cause instanceof MalformedError || cause instanceof TlsError;
    const wasOpen = this.isOpen;
    const level = wasOpen || isFault ? 'warn' : 'info';
    this.#report(cause instanceof NotAdmitted ? 'debug' : level, cause.code ?? cause.message);
    this.#state = { name: 'waiting', timer: setTimeout(() => this.#dial(), this.#backoffMs) };
    this.#backoffMs = Math.min(2 * this.#backoffMs, MAX_BACKOFF_MS);
    if (wasOpen) this.#changed();
  }

  #report(level: keyof LinkLogger, reason: string): void {
    if (!this.#failures.isNew(reason)) return;
    this.#logger[level]({ to: this.#peer, address: this.address, reason }, 'no link to a peer');
  }
}

class NotAdmitted extends Error {
  constructor(refusal: string | undefined) {
    super(refusal ? `the peer refuses us: ${refusal}` : 'we do not admit the peer');
  }
}
