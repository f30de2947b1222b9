/** Gets each command and query answered, whatever becomes of peers and links. */

import { WRAPPING_BYTES } from '../../actors/gateway/service.ts';
import { checkCommand, checkQuery } from '../../machines/state/kv/check.ts';
import type {
  KvCommand,
  KvQuery,
  RequestLimits,
  ResultOf,
} from '../../machines/state/kv/commands.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import { HIGHEST_LIMITS } from '../../machines/state/kv/limits.ts';
import { encode } from '../../transport/codec.ts';
import { FIRST_REQUEST_FRAME_BYTES, MAX_REQUEST_FRAME_BYTES } from '../protocols/native/wire.ts';
import { type Call, Calls } from './calls.ts';
import { type ErrorCode, type QuorateError, RefusedError } from './errors.ts';
import { type Answer, bytesOf, CallQueue, isPassing } from './pipeline.ts';
import type { Route } from './route.ts';
import { Session } from './session.ts';
import type { CallOptions } from './types.ts';

const MAX_READS_IN_FLIGHT = 1024;
/** Leaves room for a frame's head, and for the envelope that a peer makes of it. */
const HEAD_BYTES = 256;
const BACK_OFF_MS = 40;
const CLOSING_GRACE_MS = 1000;

export class Requests {
  readonly #route: Route;
  readonly #calls: Calls;
  readonly #session: Session;
  readonly #readQueue = new CallQueue();
  #reads = new Map<number, Call>();
  /** Reads to send again. */
  #returned: Call[] = [];
  #sendDue: NodeJS.Immediate | undefined;
  #backOff: NodeJS.Timeout | undefined;

  constructor(route: Route, defaultTimeoutMs: number) {
    this.#route = route;
    this.#calls = new Calls(defaultTimeoutMs, () => route.trouble);
    this.#session = new Session(route, this.#calls);
    route.listen({
      relinked: () => {
        this.#session.relinked();
        this.#returned = [...this.#returned, ...this.#reads.values()];
        this.#reads.clear();
      },
      usable: () => this.#sendSoon(),
      denied: (error) => this.#calls.failAll(error),
      message: (message) => {
        if (message.type === 'done' || message.type === 'failed') this.#receive(message);
      },
    });
  }

  write<Command extends KvCommand>(
    command: Command,
    options?: CallOptions,
  ): Promise<ResultOf<Command>> {
    refusing(checkCommand, command);
    const result = this.submit('command', encode(command), options, command.op === 'renew');
    return result as Promise<ResultOf<Command>>;
  }

  read<Query extends KvQuery>(query: Query, options?: CallOptions): Promise<ResultOf<Query>> {
    refusing(checkQuery, query);
    return this.submit('query', encode(query), options) as Promise<ResultOf<Query>>;
  }

  /** For a request to any layer. It must be plain CBOR, or the peer will end the connection. */
  submit(
    kind: 'command' | 'query',
    bytes: Uint8Array,
    options?: CallOptions,
    isRenewal = false,
  ): Promise<unknown> {
    const view = this.#route.lastView;
    const frameBytes = view
      ? (view.maxFrameBytes ?? FIRST_REQUEST_FRAME_BYTES)
      : MAX_REQUEST_FRAME_BYTES;
    if (bytes.length + HEAD_BYTES > frameBytes) {
      const message = `the request takes over ${frameBytes - WRAPPING_BYTES} bytes: split it up`;
      return Promise.reject(new RefusedError('request-too-large', message));
    }
    this.#sendSoon();
    return this.#calls.add(
      bytes,
      kind === 'query' ? this.#readQueue : this.#session.queue,
      options,
      isRenewal,
    );
  }

  abandon(failure: QuorateError): void {
    this.#calls.abandon(failure);
  }

  async close(): Promise<void> {
    await this.#calls.close(CLOSING_GRACE_MS);
    clearTimeout(this.#backOff);
    this.#session.close();
  }

  /** Waits for the turn to end, so that the calls made in it share frames. */
  #sendSoon(): void {
    this.#sendDue ??= setImmediate(() => {
      this.#sendDue = undefined;
      this.#send();
    });
  }

  #send(): void {
    const { link } = this.#route;
    if (!link || this.#backOff) return;
    this.#session.send(link);
    this.#readQueue.putBack(this.#returned.splice(0));
    // A long-lived Map's outgrown tables would keep answered calls from being collected young.
    if (this.#reads.size === 0) this.#reads = new Map();
    while (!this.#readQueue.isEmpty && this.#reads.size < MAX_READS_IN_FLIGHT) {
      const calls = this.#readQueue.takeFrame();
      const id = this.#route.takeIds(calls.length);
      for (const [index, call] of calls.entries()) this.#reads.set(id + index, call);
      link.send({ type: 'read', id }, bytesOf(calls));
    }
  }

  #receive(answer: Answer): void {
    const read = this.#reads.get(answer.id);
    this.#reads.delete(answer.id);
    if (!read) this.#session.receive(answer);
    else if (answer.type === 'done') this.#calls.resolve(read, answer.result);
    else if (isPassing(answer)) this.#returned.push(read);
    else this.#calls.fail(read, new RefusedError(answer.code as ErrorCode, answer.message));

    this.#sendSoon();
    if (!isPassing(answer)) return;
    this.#backOff ??= setTimeout(() => {
      this.#backOff = undefined;
      this.#send();
    }, BACK_OFF_MS);
  }
}

/** Refuses here what any cluster would, so that it costs no round trip and no room in the log. */
export function refusing(
  check: (request: unknown, limits: RequestLimits) => void,
  request: unknown,
): void {
  try {
    check(request, HIGHEST_LIMITS);
  } catch (error) {
    throw error instanceof KvError ? new RefusedError(error.code, error.message) : error;
  }
}
