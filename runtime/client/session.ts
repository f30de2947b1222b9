/** The client's half of exactly-once writes. machines/state/sessions/sessions.ts is the other. */
import { randomInt } from 'node:crypto';
import type { EnvelopeResult, Reply } from '../../machines/state/sessions/sessions.ts';
import { decodeSequence } from '../../transport/codec.ts';
import { type Call, type Calls, isAwaited } from './calls.ts';
import { type ErrorCode, RefusedError, UnavailableError } from './errors.ts';
import type { Link } from './link.ts';
import { type Answer, bytesOf, CallQueue, isPassing } from './pipeline.ts';
import type { Route } from './route.ts';

const MAX_ENVELOPES = 32;

interface Envelope {
  readonly session: string;
  readonly sequence: number;
  readonly calls: readonly Call[];
  /** Of the copy that awaits an answer, if one does. */
  id: number | undefined;
  /** Whether an earlier copy went unanswered. From then on it may only be repeated whole. */
  isInDoubt: boolean;
}

export class Session {
  readonly queue = new CallQueue();
  readonly #route: Route;
  readonly #calls: Calls;
  /** In order of sequence. */
  readonly #envelopes = new Set<Envelope>();
  #id: string | undefined;
  /** The id of the request that opens a session, while it awaits an answer. */
  #opening: number | undefined;
  #nextSequence = 0;

  constructor(route: Route, calls: Calls) {
    this.#route = route;
    this.#calls = calls;
  }

  send(link: Link): void {
    for (const envelope of this.#envelopes) {
      if (envelope.id !== undefined) continue;
      if (envelope.calls.some(isAwaited)) this.#post(link, envelope);
      else this.#envelopes.delete(envelope);
    }
    const session = this.#id;
    if (session === undefined) {
      if (!this.queue.isEmpty && this.#opening === undefined) this.#open(link);
      return;
    }
    while (!this.queue.isEmpty && this.#envelopes.size < MAX_ENVELOPES) {
      const calls = this.queue.takeFrame();
      const sequence = this.#nextSequence++;
      const envelope = { session, sequence, calls, id: undefined, isInDoubt: false };
      for (const call of calls) call.mayHaveRun = true;
      this.#envelopes.add(envelope);
      this.#post(link, envelope);
    }
  }

  relinked(): void {
    this.#opening = undefined;
    for (const envelope of this.#envelopes) {
      envelope.id = undefined;
      envelope.isInDoubt = true;
    }
  }

  receive(answer: Answer): void {
    if (answer.id === this.#opening) {
      this.#opening = undefined;
      if (answer.type === 'done') this.#id = answer.result as string;
      else if (!isPassing(answer)) this.#refuse(this.queue.takeFrame(), answer);
    }
    for (const envelope of this.#envelopes) {
      if (envelope.id === answer.id) this.#settle(envelope, answer);
    }
  }

  /** Frees the session's room in the table. If this is lost, it is evicted in its turn. */
  close(): void {
    if (this.#id !== undefined) this.#route.link?.send({ type: 'close', session: this.#id });
  }

  #open(link: Link): void {
    this.#opening = this.#route.takeIds();
    link.send({ type: 'open', id: this.#opening, nonce: randomInt(2 ** 48 - 1) });
  }

  #post(link: Link, envelope: Envelope): void {
    const { session, sequence, calls } = envelope;
    const [oldest = envelope] = this.#envelopes;
    const id = this.#route.takeIds();
    envelope.id = id;
    link.send({ type: 'write', id, session, sequence, floor: oldest.sequence }, bytesOf(calls));
  }

  #settle(envelope: Envelope, answer: Answer): void {
    const { calls } = envelope;
    envelope.id = undefined;
    if (answer.type === 'failed' && answer.code === 'unknown') envelope.isInDoubt = true;
    if (isPassing(answer) && envelope.isInDoubt) return;
    this.#envelopes.delete(envelope);

    const result = answer.type === 'done' ? (answer.result as EnvelopeResult) : undefined;
    if (result === 'no-session' && envelope.session === this.#id) this.#id = undefined;
    if (result instanceof Uint8Array) {
      this.#deliver(calls, decodeSequence(result) as Reply[]);
    } else if (envelope.isInDoubt) {
      const message = 'it had to be sent again, and the cluster no longer has the first reply';
      for (const call of calls) this.#calls.fail(call, new UnavailableError('forgotten', message));
    } else if (answer.type === 'failed' && !isPassing(answer)) {
      this.#refuse(calls, answer);
    } else {
      // The only copy did nothing, so its calls start afresh.
      this.queue.putBack(calls);
    }
  }

  #deliver(calls: readonly Call[], replies: readonly Reply[]): void {
    const notRun: Call[] = [];
    for (const [index, call] of calls.entries()) {
      const reply = replies[index] as Reply;
      if ('result' in reply) this.#calls.resolve(call, reply.result);
      else if (reply.code === 'not-run') notRun.push(call);
      else this.#refuse([call], reply);
    }
    this.queue.putBack(notRun);
  }

  #refuse(calls: readonly Call[], { code, message }: { code: string; message: string }): void {
    for (const call of calls) {
      call.mayHaveRun = false;
      const known = (code === 'too-large' ? 'request-too-large' : code) as ErrorCode;
      this.#calls.fail(call, new RefusedError(known, message));
    }
  }
}
