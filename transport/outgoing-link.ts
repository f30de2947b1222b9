import type { Socket } from 'node:net';
import type { PeerId } from '../machines/paxos/membership.ts';
import type { RemoteMessage } from '../machines/paxos/messages.ts';
import { decodeUntrusted, encode } from './codec.ts';
import { Connection, EMPTY, TICK_MS } from './connection.ts';
import { isMark } from './fragments.ts';
import { framesInPieces, joinFrames } from './frames.ts';
import {
  type AdmissionPolicy,
  describeRefusal,
  type Gossip,
  linkVersionOf,
  toAnswer,
} from './handshake.ts';
import { type LinkLogger, SeenFailures } from './link-log.ts';
import { MalformedError } from './malformed-error.ts';
import { Outbox } from './outbox.ts';
import type { Pieces } from './pieces.ts';
import { dial, dialSecurely, MAX_BACKOFF_MS, parseAddress, TlsError } from './sockets.ts';
import type { MutualTls } from './tls.ts';

const MIN_BACKOFF_MS = 25;
const PING_AFTER_TICKS = 2;
/** Beside two round trips. */
const DEAD_AFTER_TICKS = 6;
/** The peer may be further away than is known, so one unanswered greeting in a few waits longer. */
const PATIENT_GREETING_TICKS = 24;
const GREETINGS_PER_PATIENT_ONE = 3;

type State =
  | { readonly name: 'waiting'; readonly timer: NodeJS.Timeout }
  | { readonly name: 'dialling'; readonly cancel: () => void }
  | { readonly name: 'greeting'; readonly connection: Connection }
  | { readonly name: 'open'; readonly connection: Connection; readonly outbox: Outbox }
  | { readonly name: 'closed' };

export interface LinkOptions {
  readonly admission: AdmissionPolicy;
  readonly logger: LinkLogger;
  readonly tls?: MutualTls;
  readonly encode: (message: RemoteMessage) => Pieces;
  /** The link has opened, is no longer open, or has another round trip. */
  readonly changed: () => void;
}

/** The connection on which we send to one peer, redialled for as long as the link is wanted. */
export class OutgoingLink {
  readonly address: string;
  /** Agreed anew each time that it opens. */
  version = 0;
  readonly #changed: () => void;
  readonly #encode: LinkOptions['encode'];
  readonly #peer: PeerId;
  readonly #admission: AdmissionPolicy;
  readonly #logger: LinkLogger;
  readonly #tls: MutualTls | undefined;
  readonly #failures = new SeenFailures();
  #state: State = { name: 'closed' };
  #backoffMs = MIN_BACKOFF_MS;
  #unansweredGreetings = 0;
  #ticksSinceSent = 0;
  #ticksSinceHeard = 0;

  constructor(peer: PeerId, address: string, options: LinkOptions) {
    const { admission, logger, tls, changed } = options;
    this.#encode = options.encode;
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

  /** 0 if it is too short to matter, or the link is not open. */
  get roundTripMs(): number {
    return this.#outbox?.roundTripMs ?? 0;
  }

  get #outbox(): Outbox | undefined {
    return this.#state.name === 'open' ? this.#state.outbox : undefined;
  }

  send(message: RemoteMessage): void {
    this.#outbox?.send(message);
  }

  takeSentBytes(): number {
    return this.#state.name === 'open' ? this.#state.connection.takeCount('bytesWritten') : 0;
  }

  /** Goes out even when the link is full: later messages may rely on it. */
  gossip(): void {
    this.#outbox?.sendFrame(encode({ roster: this.#admission.roster } satisfies Gossip));
  }

  /** The peer is known to be up, so there is no reason to wait out the back-off. */
  hurry(): void {
    if (this.#state.name !== 'waiting') return;
    clearTimeout(this.#state.timer);
    this.#dial();
  }

  /** Returns whether part of a promise has left since the last tick. */
  tick(): boolean {
    if (!('connection' in this.#state)) return false;
    if (++this.#ticksSinceHeard >= this.#patienceTicks) {
      if (!this.isOpen) this.#unansweredGreetings++;
      this.#state.connection.close(new Error('the peer does not answer'));
    } else if (++this.#ticksSinceSent >= PING_AFTER_TICKS) {
      this.#outbox?.sendFrame(EMPTY);
    }
    return this.#outbox?.tick() ?? false;
  }

  get #patienceTicks(): number {
    if (this.isOpen) return DEAD_AFTER_TICKS + Math.floor((2 * this.roundTripMs) / TICK_MS);
    const isPatient = (this.#unansweredGreetings + 1) % GREETINGS_PER_PATIENT_ONE === 0;
    return isPatient ? PATIENT_GREETING_TICKS : DEAD_AFTER_TICKS;
  }

  close(): void {
    this.#outbox?.flush();
    const state = this.#state;
    this.#state = { name: 'closed' };
    if (state.name === 'waiting') clearTimeout(state.timer);
    else if (state.name === 'dialling') state.cancel();
    else if (state.name !== 'closed') state.connection.close();
    if (state.name === 'open') this.#changed();
  }

  #dial(): void {
    const endpoint = parseAddress(this.address);
    if (!endpoint) {
      this.#report('warn', 'its address is not HOST:PORT');
      return;
    }
    const dialledAtMs = performance.now();
    const done = (result: Socket | Error): void => {
      if (result instanceof Error) this.#retry(result);
      else this.#greet(result, performance.now() - dialledAtMs);
    };
    const cancel = this.#tls ? dialSecurely(endpoint, this.#tls, done) : dial(endpoint, done);
    this.#state = { name: 'dialling', cancel };
  }

  #greet(socket: Socket, diallingMs: number): void {
    const greetedAtMs = performance.now();
    const connection: Connection = new Connection(socket, {
      frame: (payload) => {
        if (!this.isOpen)
          this.#open(connection, payload, diallingMs, performance.now() - greetedAtMs);
        else if (isMark(payload)) this.#outbox?.acknowledge();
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

  #open(connection: Connection, payload: Uint8Array, diallingMs: number, greetingMs: number): void {
    const answer = toAnswer(decodeUntrusted(payload));
    if (!this.#admission.accepts(answer, this.#peer)) {
      // The policy has already logged whatever an operator should know.
      connection.close(new NotAdmitted(answer.refusal && describeRefusal(answer.refusal)));
      return;
    }
    if (this.#state.name !== 'greeting') return;
    this.version = linkVersionOf(answer);
    const outbox = new Outbox({
      version: this.version,
      // A busy peer is slow to answer a greeting, and version 1 never measures again.
      roundTripMs: this.version < 2 ? Math.min(diallingMs, greetingMs) : greetingMs,
      now: () => performance.now(),
      defer: (callback) => queueMicrotask(callback),
      encode: this.#encode,
      write: (payloads, taken) => {
        if (this.#outbox !== outbox) return;
        this.#ticksSinceSent = 0;
        connection.write(framesInPieces(payloads), taken);
      },
      measured: this.#changed,
    });
    this.#state = { name: 'open', connection, outbox };
    this.#unansweredGreetings = 0;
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
