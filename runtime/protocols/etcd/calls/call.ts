/** One call of one method, whichever of gRPC and the JSON API carries it. */
import type { Socket } from 'node:net';
import type { Failure, Outcome, Request } from '../../../../actors/gateway/service.ts';
import type { Ranges } from '../../../../actors/ranges/ranges.ts';
import { invariant } from '../../../../machines/invariant.ts';
import type { RequestLimits } from '../../../../machines/state/kv/commands.ts';
import { lengthOf } from '../../../../transport/pieces.ts';
import { type Allowance, REQUEST_OVERHEAD_BYTES } from '../../budget.ts';
import type { MethodMetrics } from '../../call-metrics.ts';
import { CODE, EtcdError, errorOfFailure, malformed, refusal } from '../errors.ts';
import type { Fields, Layout, Message } from '../schema.ts';
import { type Access, type Holding, type Login, loginOf } from './access.ts';
import { type Calls, MAX_PAUSED_CALLS, type OpenCall, SWEEPS_OF_PATIENCE } from './calls.ts';
import type { Exchange, Format, Pages } from './exchange.ts';
import { LongResponse } from './long-response.ts';
import { RequestReader, type Sink } from './request-reader.ts';
import type { Part } from './stored-entries.ts';
import { UnreadResponses } from './unread-responses.ts';

/** Of a list of leases or of their keys, which is gathered from pages, once it is encoded. */
const MAX_RESPONSE_BYTES = 64 * 2 ** 20;
/** Requests of one stream that are submitted and not yet decided. */
const MAX_IN_FLIGHT = 256;
/** What a response of a stream counts for beyond its own bytes. */
const WRITE_OVERHEAD_BYTES = 256;
/** How long a call waits for its only request, or a download for its client to read. */
const SILENT_SWEEPS = 12 * SWEEPS_OF_PATIENCE;
/** How long a range may go unread while others wait. Its connection may be carrying many. */
const TURN_SWEEPS = 3 * SWEEPS_OF_PATIENCE;

/** A `local` request is a query that this peer answers from what it has applied. */
export type Route = Request['kind'] | 'local';

/** A method's side of one call. Whatever it throws or rejects with ends the call. */
export interface Handler<Request> {
  receive(request: Request): void | Promise<void>;
  /** The client will send no more. */
  end?(): void;
  /** `hasRoom` may have become true. */
  resume?(): void;
  /** The call is over, for whatever reason. */
  close?(): void;
}

export interface Method {
  /** As in `KV/Range`. */
  readonly name: string;
  /** Its paths in the JSON API, below `/v3/`. */
  readonly routes: readonly string[];
  /** A download has one request and a stream of responses. A duplex call has a stream of each. */
  readonly kind: 'unary' | 'download' | 'duplex';
  /** It is not duplex, and yet may stay open for as long as its client likes. */
  readonly waits?: boolean;
  readonly holds?: Holding;
  readonly request: Layout;
  readonly response: Layout;
  open(call: Call<object>): Handler<object>;
}

/** Whether a call of it might never end by itself. */
export function isLasting({ kind, waits = false }: Method): boolean {
  return kind === 'duplex' || waits;
}

export class Call<Response extends object> implements Sink, OpenCall {
  readonly socket: Socket;
  /** False once it has been answered, has failed or was cancelled. */
  isOpen = true;
  #holdsRequests = false;
  readonly #calls: Calls;
  readonly #exchange: Exchange;
  readonly #method: Method;
  readonly #responses: UnreadResponses;
  readonly #metrics: MethodMetrics;
  readonly #startedMs = performance.now();
  #login: Login | undefined;
  #handler: Handler<object> | undefined;
  #requests: RequestReader | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #pages: Pages | undefined;
  #requestBytes: number | undefined;
  #next: { readonly work: () => void; readonly isReady?: () => boolean } | undefined;
  /** Set once the call has had to wait. */
  #wake: (() => void) | undefined;
  #heldBytes = 0;
  #inFlight = 0;
  #sweeps = 0;
  #hasWritten = false;
  #isReleased = false;

  /** The transport must call `release` when the exchange is over. */
  constructor(calls: Calls, exchange: Exchange, method: Method) {
    this.socket = exchange.connection.socket;
    this.#calls = calls;
    this.#exchange = exchange;
    this.#method = method;
    this.#metrics = calls.metricsOf(method);
    this.#metrics.started++;
    this.#responses = new UnreadResponses(calls.port.budget.unread, exchange.connection);
    try {
      this.#start();
    } catch (error) {
      this.fail(error);
    }
  }

  get access(): Access {
    return this.#login?.access ?? this.#calls.port;
  }

  /** For a call that waits, once its first request has been allowed. */
  outlastPassword(): void {
    this.#login?.outlastPassword();
  }

  get limits(): RequestLimits {
    return this.#calls.port.budget.limits();
  }

  get ranges(): Ranges {
    return this.#calls.port.ranges;
  }

  /** What the long ranges of the whole port may take. */
  get reading(): Allowance {
    return this.#calls.port.budget.reading;
  }

  /** What the watches of the whole port may take. */
  get watching(): Allowance {
    return this.#calls.watching;
  }

  get waiting(): Allowance {
    return this.#calls.waiting;
  }

  /** Whether a stream should send more. Its handler's `resume` says when to ask again. */
  get hasRoom(): boolean {
    return this.isOpen && this.#responses.hasRoom;
  }

  /** Whether a unary call may be answered with so much at once. */
  canHold(bytes: number): boolean {
    return this.#responses.canHold(bytes);
  }

  get isIdle(): boolean {
    return this.#inFlight === 0;
  }

  header(revision = this.#calls.port.watches.revision): Message<'ResponseHeader'> {
    return this.#calls.header(revision);
  }

  /**
   * A failure ends the call. `then` runs within the executor's step, so a large result is encoded
   * and counted before the next is made. So does `mend`, which may take a failure over.
   */
  submit<Result>(
    route: Route,
    body: unknown,
    then: (result: Result) => void,
    mend?: (failure: Failure) => boolean,
  ): void {
    this.#submit<Result>(route, body, (outcome) => {
      if (!this.isOpen) return;
      try {
        if (outcome.ok) then(outcome.result);
        else if (!mend?.(outcome)) this.fail(errorOfFailure(outcome));
      } catch (error) {
        this.fail(error);
      }
      this.#requests?.pump();
    });
  }

  /** For results that are small. */
  ask<Result>(route: Route, body: unknown): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#submit<Result>(route, body, (outcome) =>
        outcome.ok ? resolve(outcome.result) : reject(errorOfFailure(outcome)),
      );
    });
  }

  /** Lets other work have a turn, and then goes on unless the call is over. */
  later(work: () => void): void {
    setImmediate(() => this.#attempt(work));
  }

  /**
   * The next step of a unary call's long answer, in turn with those of others. It also waits for
   * `isReady`, which may become true only as responses are read.
   */
  inTurn(work: () => void, isReady?: () => boolean): void {
    this.#next = { work, isReady };
    this.#wake ??= this.#beginWaiting();
    this.#wake();
  }

  /** For a call that waits for something other than its turn. Its request counts meanwhile. */
  postpone(): void {
    this.#wake ??= this.#beginWaiting();
  }

  #attempt(work: () => void): void {
    try {
      if (this.isOpen) work();
    } catch (error) {
      this.fail(error);
    }
  }

  #beginWaiting(): () => void {
    const { turns, port } = this.#calls;
    this.#exchange.keepOpen?.();
    this.#heldBytes = this.#requestBytes ?? 0;
    port.budget.pending.take(this.#heldBytes);
    const step = (): void => {
      const next = this.#next;
      if (!next || !this.isOpen) return;
      if (next.isReady?.() === false) {
        port.budget.unread.wait(wake);
        return;
      }
      this.#next = undefined;
      this.#attempt(next.work);
    };
    const wake = (): void => turns.add(step);
    return wake;
  }

  /** Calls with the same encoding can share what `encodeList` gives. */
  get encoding(): Format['encoding'] {
    return this.#exchange.format.encoding;
  }

  encodeList<Name extends keyof Response>(
    name: Name,
    items: Response[Name] & readonly unknown[],
  ): Pages {
    const field = this.#method.response.find((each) => each.name === name);
    invariant(field !== undefined, 'a page belongs to a field');
    return { field, encoded: [this.#exchange.format.encodePage(field, items)] };
  }

  /** Adds a page to a list of the response, which `reply` must then leave out. */
  append<Name extends keyof Response>(
    name: Name,
    items: Response[Name] & readonly unknown[],
  ): void {
    if (items.length === 0) return;
    const { field, encoded } = this.encodeList(name, items);
    this.#pages ??= { field, encoded: [] };
    this.#pages.encoded.push(...encoded);
    if (lengthOf(this.#pages.encoded) > MAX_RESPONSE_BYTES) {
      const remedy = 'ask for less at a time, as with a limit and a revision';
      throw refusal(
        'result-too-large',
        `the response is over ${MAX_RESPONSE_BYTES} bytes: ${remedy}`,
      );
    }
    if (!this.#responses.canHold(lengthOf(encoded))) throw refusal('overloaded');
    this.#responses.take(lengthOf(encoded));
  }

  /** Answers a unary call. If there is no room for that, a read is made `again` once there is. */
  reply(response: Response, again?: () => void): void {
    if (!this.isOpen) return;
    const { format } = this.#exchange;
    this.replyWith(format.encode(this.#method.response, response, this.#pages), again);
  }

  /** A unary response with StoredEntries in it, for `replyWith`, or for `write` and `end`. */
  cut(response: Response): Part[] {
    return this.#exchange.format.cut(this.#method.response, response);
  }

  replyWith(pieces: Buffer[], again?: () => void): void {
    const bytes = lengthOf(pieces) - (this.#pages ? lengthOf(this.#pages.encoded) : 0);
    if (!this.#responses.canHold(bytes)) {
      if (again) this.inTurn(again, () => this.#responses.canHold(bytes));
      // "Too many requests" would tell the client that its write had not been made.
      else this.fail(refusal(this.#hasWritten ? 'unknown' : 'overloaded'));
      return;
    }
    this.#responses.take(bytes);
    this.#calls.port.metrics.calls.sentBytes += lengthOf(pieces);
    this.#close();
    this.#exchange.end(pieces);
  }

  /** Sends one response of a stream, which leaves out the `list` if that is given. */
  send(response: Response, list?: Pages): void {
    if (!this.isOpen) return;
    this.write(this.#exchange.format.encode(this.#method.response, response, list));
  }

  /** Nothing else may be sent until it has ended. `response` leaves out the list. */
  startLong<Item>(response: Response, list: keyof Response): LongResponse<Item> {
    const write = (pieces: Buffer[]): void => this.write(pieces);
    return new LongResponse(this.#exchange.format, this.#method.response, response, list, write);
  }

  /** While it is set, requests wait. */
  holdRequests(isHolding: boolean): void {
    this.#holdsRequests = isHolding;
    this.#requests?.pump();
  }

  /** The pieces are free after `written`, which may never be called. */
  write(pieces: Buffer[], written?: () => void): void {
    if (!this.isOpen) return;
    const bytes = lengthOf(pieces) + WRITE_OVERHEAD_BYTES;
    this.#calls.port.metrics.calls.sentBytes += bytes - WRITE_OVERHEAD_BYTES;
    this.#responses.take(bytes);
    this.#exchange.write(pieces, () => {
      if (this.#isReleased) return;
      written?.();
      this.#responses.giveBack(bytes);
      this.#resume();
    });
  }

  /** Ends a stream well. */
  end(): void {
    if (!this.isOpen) return;
    this.#close();
    this.#exchange.end();
  }

  fail(thrown: unknown): void {
    if (!this.isOpen) return;
    if (this.#pages) this.#responses.giveBack();
    const error = this.errorOf(thrown);
    this.#close(error.code);
    this.#exchange.fail(error);
  }

  errorOf(thrown: unknown): EtcdError {
    return this.#calls.errorOf(thrown);
  }

  get canReceive(): boolean {
    if (this.#holdsRequests) return false;
    return this.#inFlight < MAX_IN_FLIGHT && (this.#responses.isEmpty || this.#responses.hasRoom);
  }

  receive(message: Buffer): void {
    this.#requestBytes = message.length;
    this.#calls.port.metrics.calls.receivedBytes += message.length;
    this.#handle(this.#exchange.format.decode(this.#method.request, message));
  }

  endOfInput(): void {
    const { emptyRequest } = this.#exchange.format;
    if (this.#method.kind === 'duplex') this.#handler?.end?.();
    else if (emptyRequest) this.#handle(emptyRequest);
    else throw malformed('the call has no request');
  }

  /** For how many sweeps its client may read nothing. */
  get #patience(): number {
    const calls = this.#calls;
    const { kind } = this.#method;
    if (calls.port.budget.unread.isSpent || calls.isFull || calls.paused >= MAX_PAUSED_CALLS) {
      return SWEEPS_OF_PATIENCE;
    }
    // A long range holds a turn, and a download one of the few snapshots that a peer may have open.
    const isLong = this.#wake !== undefined;
    if (isLong && this.reading.isSpent) return TURN_SWEEPS;
    return isLong || kind === 'download' ? SILENT_SWEEPS : Infinity;
  }

  sweep(isLeaderless: boolean): void {
    this.#watchDeadline(performance.now() - this.#startedMs);
    const isMute = this.#method.kind !== 'duplex' && this.#requestBytes === undefined;
    if (this.#responses.sweep() > this.#patience) {
      this.release();
      this.#exchange.abort();
    } else if (this.#requests?.sweep() || (isMute && ++this.#sweeps > SILENT_SWEEPS)) {
      this.fail(new EtcdError(CODE.deadlineExceeded, 'quorate: the request came too slowly'));
    } else if (isLeaderless && this.#exchange.requiresLeader && isLasting(this.#method)) {
      this.fail(refusal('no-leader'));
    } else {
      // Room may have come from other calls, which do not say so.
      this.#resume();
    }
  }

  drain(): void {
    if (isLasting(this.#method)) this.fail(refusal('stopping'));
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    if (this.isOpen) this.#close(CODE.canceled);
    this.#responses.giveBack();
    this.#calls.delete(this);
  }

  #start(): void {
    const calls = this.#calls;
    if (calls.isDraining) throw refusal('stopping');
    if (calls.isFull) throw refusal('overloaded');
    if (this.#exchange.requiresLeader && !calls.port.watches.hasLeader) throw refusal('no-leader');
    calls.add(this);
    this.#watchDeadline(0);
    const login = loginOf(calls.port, this.#exchange, this.#method.holds);
    if (!(login instanceof Promise)) this.#open(login);
    else login.then((known) => this.#open(known)).catch((error) => this.fail(error));
  }

  /** Most calls are over long before their deadline, so a timer is set only as it draws near. */
  #watchDeadline(elapsedMs: number): void {
    const leftMs = (this.#exchange.timeoutMs ?? Infinity) - elapsedMs;
    if (!this.isOpen || leftMs > 2 * this.#calls.sweepMs) return;
    this.#deadline ??= setTimeout(expire, Math.max(0, Math.ceil(leftMs)), this);
  }

  #open(login: Login): void {
    if (!this.isOpen) return;
    this.#login = login;
    if (this.#method.holds) login.hold(this.#method.holds);
    this.#handler = this.#method.open(this);
    this.#requests = new RequestReader(this.#calls, this.#exchange, this);
  }

  #handle(request: Fields): void {
    this.#requestBytes ??= 0;
    if (this.#method.kind !== 'duplex') this.#requests?.close();
    this.#handler?.receive(request)?.catch((error) => this.fail(error));
  }

  #submit<Result>(route: Route, body: unknown, then: (outcome: Outcome<Result>) => void): void {
    const { service } = this.access;
    const { pending } = this.#calls.port.budget;
    const cost = (this.#requestBytes ?? 0) + REQUEST_OVERHEAD_BYTES;
    const local = route === 'local';
    if (route === 'command') this.#hasWritten = true;
    pending.take(cost);
    this.#inFlight++;
    const done = (outcome: Outcome<Result>): void => {
      this.#inFlight--;
      pending.giveBack(cost);
      then(outcome);
    };
    service.submit({ kind: local ? 'query' : route, body, forward: true, local, done });
  }

  #resume(): void {
    if (!this.isOpen) return;
    if (this.#next) this.#wake?.();
    this.#requests?.pump();
    this.#handler?.resume?.();
  }

  #close(code = 0): void {
    this.#metrics.finish(code, performance.now() - this.#startedMs);
    this.isOpen = false;
    this.#pages = this.#next = undefined;
    if (this.#wake) {
      const { unread, pending } = this.#calls.port.budget;
      unread.cancel(this.#wake);
      pending.giveBack(this.#heldBytes);
    }
    clearTimeout(this.#deadline);
    this.#requests?.close();
    this.#handler?.close?.();
    this.#login?.close();
  }
}

function expire(call: Sink): void {
  call.fail(new EtcdError(CODE.deadlineExceeded, 'context deadline exceeded'));
}
