/** One client of the native protocol. */

import { actingAs, denialOf, serviceAs } from '../../../actors/auth/callers.ts';
import { NO_LEADER, STOPPING } from '../../../actors/gateway/failures.ts';
import {
  type Failure,
  type Outcome,
  type Request,
  WRAPPING_BYTES,
} from '../../../actors/gateway/service.ts';
import { clientAddressOf, seatOf } from '../../../machines/paxos/membership.ts';
import type { Caller } from '../../../machines/state/auth/caller.ts';
import type { LeaseResult } from '../../../machines/state/kv/commands.ts';
import { type Refusal, refusalOf } from '../../../machines/state/sessions/sessions.ts';
import { MalformedError } from '../../../transport/malformed-error.ts';
import { type Allowance, REQUEST_OVERHEAD_BYTES } from '../budget.ts';
import type { PortContext } from '../protocol.ts';
import type { Channel } from './channel.ts';
import { Feeds } from './feeds.ts';
import { Inbox } from './inbox.ts';
import { Login } from './login.ts';
import { Outbox } from './outbox.ts';
import { parseFrame } from './parse.ts';
import { HEARTBEAT_MS, type Head, VERSION } from './wire.ts';

/** A connection is not read while it has this many queries and envelopes undecided, ... */
export const MAX_UNDECIDED = 2048;
/** ... or this many bytes in them. */
const MAX_UNDECIDED_BYTES = 12 * 2 ** 20;

/** The ops that clients may send. */
export interface Operations {
  readonly commands: readonly string[];
  readonly queries: readonly string[];
}

export interface NativeContext extends Omit<PortContext, 'metrics' | 'ranges'> {
  readonly operations: Operations;
  /** What the watches of all connections may hold between them. */
  readonly watching: Allowance;
}

const AUTH_FAILED: Refusal = {
  code: 'auth-failed',
  message: 'the login failed: the user or the password is no longer right',
};
const LOGGING_IN: Refusal = { code: 'overloaded', message: 'the login is being checked again' };

type Body = { readonly op?: unknown } | null | undefined;

export class NativeConnection {
  readonly #channel: Channel;
  readonly #holder: Caller;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #startedMs = performance.now();
  readonly #anonymous: NativeContext;
  readonly #feeds: Feeds;
  /** Anonymous until a login has succeeded. */
  #context: NativeContext;
  #login: Login | undefined;
  /** While `finishing`, new requests are refused. */
  #state: 'greeting' | 'login' | 'open' | 'finishing' | 'leaving' | 'closed' = 'greeting';
  #flushDue = false;
  #undecided = 0;
  #undecidedBytes = 0;
  /** Given back at the next flush, since waking other clients would re-enter the service. */
  #decidedBytes = 0;

  constructor(channel: Channel, context: NativeContext, holder: Caller, onClosed: () => void) {
    const { budget, watches } = context;
    this.#channel = channel;
    this.#context = this.#anonymous = context;
    this.#holder = holder;
    this.#inbox = new Inbox(channel, budget.arriving);
    this.#outbox = new Outbox(channel, budget.unread, this.#flushSoon);
    this.#feeds = new Feeds(() => this.#context, this.#outbox);
    const heart = setInterval(() => this.#beat(), HEARTBEAT_MS);
    const stopListening = watches.onLeadership(() => this.#tellView());
    channel.start({
      data: (chunk) => this.#read(chunk),
      closed: () => {
        this.#state = 'closed';
        clearInterval(heart);
        stopListening();
        budget.pending.cancel(this.#read);
        this.#feeds.cancelAll();
        this.#login?.close();
        this.#inbox.release();
        this.#outbox.release();
        onClosed();
      },
    });
  }

  /** Tells the client to move on, and closes once what was already taken is answered. */
  finish(): void {
    if (this.#state === 'greeting' || this.#state === 'login') this.#leave(STOPPING.message);
    if (this.#state !== 'open') return;
    this.#state = 'finishing';
    this.#feeds.cancelAll();
    this.#tellView();
  }

  readonly #read = (chunk?: Uint8Array): void => {
    if (this.#state === 'leaving' || this.#state === 'closed') return;
    try {
      if (chunk) this.#inbox.push(chunk);
      while (this.#hasRoom()) {
        const frame = this.#inbox.take();
        if (!frame) break;
        const { head, items } = parseFrame(frame);
        if (this.#state === 'greeting') this.#greet(head);
        else this.#obey(head, items as Body[], frame.length);
      }
      this.#inbox.regulate();
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.#leave(error.message);
    }
  };

  #hasRoom(): boolean {
    if (this.#state === 'login') return false;
    if (this.#undecided >= MAX_UNDECIDED || this.#undecidedBytes >= MAX_UNDECIDED_BYTES) {
      return false;
    }
    const { pending } = this.#context.budget;
    if (pending.isSpent) pending.wait(this.#read);
    return !pending.isSpent && this.#outbox.hasRoom;
  }

  #greet(head: Head): void {
    if (head.type !== 'hello') throw new MalformedError('the first frame must be hello');
    if (head.version !== VERSION) {
      throw new MalformedError(
        `this peer speaks version ${VERSION}, not ${head.version}: use a client of its release`,
      );
    }
    const { authenticator } = this.#context;
    if (!authenticator || (head.user === undefined && this.#holder === undefined)) {
      this.#state = 'open';
      this.#tellView();
      return;
    }
    this.#state = 'login';
    this.#login = new Login(authenticator, head, this.#holder);
    this.#login.begin().then(
      () => this.#welcome(),
      ({ code, message }) => {
        if (this.#state === 'login')
          this.#leave(message, code === 'auth-failed' ? code : undefined);
      },
    );
  }

  #welcome(): void {
    this.#context = actingAs(this.#anonymous, this.#login?.caller);
    if (this.#state === 'login') this.#state = 'open';
    this.#tellView();
  }

  #obey(head: Head, items: readonly Body[], bytes: number): void {
    switch (head.type) {
      case 'hello':
        throw new MalformedError('only the first frame may be hello');
      case 'open':
        this.#submit(head.id, 'command', { op: 'openSession', nonce: head.nonce }, bytes, true);
        break;
      case 'write': {
        const { id, session, sequence, floor } = head;
        const envelope = { op: 'envelope', session, sequence, floor, commands: items };
        if (!this.#permits(id, 'commands', items)) break;
        const login = this.#login;
        if (login && items.some((item) => isRenewal(item) || item?.op === 'grant'))
          login.holdLease();
        this.#submit(id, 'command', envelope, bytes, items.every(isRenewal));
        break;
      }
      case 'close':
        this.#submit(
          undefined,
          'command',
          { op: 'closeSession', session: head.session },
          bytes,
          true,
        );
        break;
      case 'read': {
        const share = Math.ceil(bytes / items.length);
        for (const [index, query] of items.entries()) {
          const id = head.id + index;
          if (this.#permits(id, 'queries', [query])) this.#submit(id, 'query', query, share);
        }
        break;
      }
      case 'watch':
        if (this.#state === 'open') this.#feeds.open(head);
        break;
      case 'follow':
        if (this.#state === 'open') this.#feeds.follow(head);
        break;
      case 'pull':
        this.#feeds.pull(head.id);
        break;
      case 'cancel':
        this.#feeds.cancel(head.id);
        break;
    }
  }

  #permits(id: number, kind: keyof Operations, bodies: readonly Body[]): boolean {
    const ops = this.#context.operations[kind];
    if (bodies.every((body) => ops.includes(body?.op as string))) return true;
    this.#fail(id, { code: 'bad-request', message: `a client's ${kind} are ${ops.join(', ')}` });
    return false;
  }

  #submit(
    id: number | undefined,
    kind: Request['kind'],
    body: Body | object,
    size: number,
    outlastsPassword = false,
  ): void {
    const context = this.#context;
    const { budget } = context;
    const renewer = outlastsPassword && this.#login?.renewer;
    const service = renewer ? serviceAs(this.#anonymous.service, renewer) : context.service;
    const bytes = size + REQUEST_OVERHEAD_BYTES;
    const done = (outcome: Outcome): void => {
      this.#undecided--;
      this.#undecidedBytes -= bytes;
      this.#decidedBytes += bytes;
      this.#flushSoon();
      if (id === undefined || this.#state === 'closed') return;
      // The client's next request may need the limit that this one has set, or reports.
      if (configures(body) || (body as Body)?.op === 'status') this.#tellView();
      if (outcome.ok) this.#answer(id, kind, (body as Body)?.op, outcome.result);
      else this.#refuse(id, outcome, context);
    };
    this.#undecided++;
    this.#undecidedBytes += bytes;
    budget.pending.take(bytes);
    // A prompt refusal lets the client move on, and know that nothing happened.
    if (this.#isServing()) service.submit({ kind, body, forward: true, done });
    else done(this.#state === 'open' ? NO_LEADER : STOPPING);
  }

  #answer(id: number, kind: Request['kind'], op: unknown, outcome: unknown): void {
    const result = op === 'lease' ? this.#timed(outcome as LeaseResult) : outcome;
    try {
      if (this.#outbox.offer({ type: 'done', id, result })) return;
    } catch (error) {
      // A layer's answer could not be encoded.
      this.#fail(id, refusalOf(error));
      return;
    }
    // The client asks again, and its session still has the replies to a write.
    const code = kind === 'query' ? 'overloaded' : 'unknown';
    this.#fail(id, { code, message: 'too many replies are unread' });
  }

  #timed(result: LeaseResult): LeaseResult & { remainingMs?: number } {
    const { lease } = result;
    return lease ? { ...result, remainingMs: this.#context.leases.remainingMs(lease) } : result;
  }

  /** `asked` is the context in which the request was made. */
  #refuse(id: number, failure: Failure, asked: NativeContext): void {
    const login = this.#login;
    const denial = login?.hasPassword && denialOf(failure);
    if (!login || (denial !== 'unauthenticated' && denial !== 'invalid-token')) {
      this.#fail(id, failure.code === 'rejected' ? refusalOf(failure.cause) : failure);
    } else if (login.isRefused) {
      this.#fail(id, AUTH_FAILED);
    } else {
      if (asked === this.#context) login.recheck(() => this.#welcome());
      this.#fail(id, LOGGING_IN);
    }
  }

  #fail(id: number, { code, message }: Refusal): void {
    this.#outbox.send({ type: 'failed', id, code, message });
  }

  #isServing(): boolean {
    return this.#state === 'open' && this.#context.watches.hasLeader;
  }

  #tellView(): void {
    if (this.#state !== 'login' && this.#state !== 'open' && this.#state !== 'finishing') return;
    const { clusterId, id, leader, membership } = this.#context.service.status();
    const token = this.#login?.token;
    const { maxRequestBytes } = this.#context.budget.limits();
    this.#outbox.send({
      type: 'view',
      clusterId,
      id: seatOf(id),
      leader: this.#isServing() && leader !== undefined ? seatOf(leader) : undefined,
      maxFrameBytes: this.#inbox.allowFramesOf(maxRequestBytes + WRAPPING_BYTES),
      ...(token && { token }),
      membershipVersion: membership.version,
      members: membership.members.map((member) => ({
        id: seatOf(member.id),
        endpoint: clientAddressOf(member),
        voter: member.voter,
      })),
    });
  }

  #beat(): void {
    const { arriving, unread, patienceMs } = this.#context.budget;
    const isLate = (sinceMs = Infinity): boolean => performance.now() - sinceMs > patienceMs;
    const isStuck = isLate(this.#outbox.blockedSinceMs);
    if (isStuck && (unread.isSpent || this.#state === 'leaving')) {
      this.#channel.destroy();
    } else if (arriving.isSpent && isLate(this.#inbox.longFrameSinceMs)) {
      this.#leave('the frame came too slowly for a busy peer; send it again');
    } else if (this.#state === 'greeting' && isLate(this.#startedMs)) {
      this.#leave('no hello came in time');
    } else if (this.#outbox.blockedSinceMs === undefined) {
      this.#feeds.tellProgress();
      this.#tellView();
    }
  }

  #leave(message: string, code?: 'auth-failed'): void {
    this.#context.logger.debug({ reason: message }, 'dismissed a client');
    this.#state = 'leaving';
    this.#feeds.cancelAll();
    this.#inbox.release();
    this.#outbox.send({ type: 'goodbye', message, ...(code && { code }) });
  }

  /** Waits for the rest of the batch being executed, so that the client gets a single write. */
  readonly #flushSoon = (): void => {
    if (this.#flushDue) return;
    this.#flushDue = true;
    process.nextTick(this.#flush);
  };

  readonly #flush = (): void => {
    const decidedBytes = this.#decidedBytes;
    this.#flushDue = false;
    this.#decidedBytes = 0;
    this.#context.budget.pending.giveBack(decidedBytes);
    if (this.#state === 'closed') return;
    this.#outbox.flush();
    this.#read();
    this.#feeds.resume();
    const isDone = this.#state === 'finishing' ? this.#undecided === 0 : this.#state === 'leaving';
    if (isDone && this.#outbox.isEmpty) this.#channel.end();
  };
}

function isRenewal(body: Body): boolean {
  return body?.op === 'renew';
}

function configures(request: Body | { readonly commands?: readonly Body[] }): boolean {
  const commands = request && 'commands' in request ? request.commands : undefined;
  return Array.isArray(commands) && commands.some((body) => body?.op === 'configure');
}
