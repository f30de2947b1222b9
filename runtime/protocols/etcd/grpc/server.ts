/** gRPC over HTTP/2: a stream carries one call, and its trailers carry the status. */
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Call } from '../calls/call.ts';
import type { Calls } from '../calls/calls.ts';
import type { Connection, Exchange, Input } from '../calls/exchange.ts';
import { fullNameOf } from '../calls/names.ts';
import { type EtcdError, unimplemented } from '../errors.ts';
import { Http2Connection } from '../http2/connection.ts';
import { ConnectionError, ERROR } from '../http2/frames.ts';
import { encodeHeaders } from '../http2/hpack.ts';
import type { RequestHead } from '../http2/request-head.ts';
import type { Stream } from '../http2/stream.ts';
import { METHODS, whyUnsupported } from '../services/methods.ts';
import { GRPC } from './format.ts';

const BY_PATH = new Map(METHODS.map((method) => [`/${fullNameOf(method)}`, method]));

const GRPC_HEADERS = { ':status': '200', 'content-type': 'application/grpc' };
const HEAD = encodeHeaders(GRPC_HEADERS);
const OK = encodeHeaders({ 'grpc-status': '0' });
const NOT_GRPC = encodeHeaders({ ':status': '415', 'content-type': 'text/plain' });
const USE_HTTP_1 = Buffer.from('HTTP/2 serves only gRPC here; use HTTP/1.1\n');
/** Of a status. Even at nine bytes for each, the trailers fit in a frame. */
const MAX_MESSAGE_CHARACTERS = 1536;

export class GrpcServer {
  readonly #calls: Calls;
  readonly #connections = new Set<Http2Connection>();

  constructor(calls: Calls) {
    this.#calls = calls;
  }

  accept(socket: Socket): void {
    const { budget, logger } = this.#calls.port;
    const shared: Connection = { socket, unreadBytes: 0 };
    // HTTP/2 forbids it, and a client's certificate is read only once.
    (socket as Partial<TLSSocket>).disableRenegotiation?.();
    const connection = new Http2Connection(socket, {
      budget,
      open: (stream, head) => this.#open(stream, head, shared),
      failed(error) {
        if (error instanceof ConnectionError) {
          logger.debug({ reason: error.message }, 'lost a gRPC client');
        } else {
          logger.error({ err: error }, 'cannot serve a gRPC client');
        }
      },
    });
    this.#connections.add(connection);
    socket.once('close', () => this.#connections.delete(connection));
  }

  /** Sends GOAWAY, and closes each connection when its calls are over. */
  drain(): void {
    for (const connection of this.#connections) connection.drain();
  }

  #open(stream: Stream, head: RequestHead, connection: Connection): void {
    const exchange = new GrpcExchange(stream, head, connection);
    const method = BY_PATH.get(head.path);
    if (head.method !== 'POST' || !exchange.contentType?.startsWith('application/grpc')) {
      stream.respond(NOT_GRPC);
      stream.end(head.method === 'HEAD' ? [] : [USE_HTTP_1]);
    } else if (method) {
      stream.user = new Call(this.#calls, exchange, method);
    } else {
      exchange.fail(unimplemented(whyUnsupported(head.path)));
    }
  }
}

class GrpcExchange implements Exchange {
  readonly format = GRPC;
  readonly input: Input;
  readonly connection: Connection;
  readonly contentType: string | undefined;
  readonly token: string | undefined;
  readonly requiresLeader: boolean = false;
  readonly timeoutMs: number | undefined;
  readonly #stream: Stream;

  constructor(stream: Stream, { fields }: RequestHead, connection: Connection) {
    this.#stream = stream;
    this.input = stream.body;
    this.connection = connection;
    let authorization: string | undefined;
    for (const { name, value } of fields) {
      if (name === 'content-type') this.contentType ??= value;
      else if (name === 'grpc-timeout') this.timeoutMs ??= parseTimeoutMs(value);
      else if (name === 'token') this.token ??= value;
      else if (name === 'authorization') authorization ??= value;
      else if (name === 'hasleader') this.requiresLeader ||= value === 'true';
    }
    this.token ??= authorization;
  }

  write(pieces: Buffer[], written: () => void): void {
    this.#responding().write(pieces, written);
  }

  end(pieces: Buffer[] = []): void {
    this.#responding().end(pieces, OK);
  }

  fail({ code, message }: EtcdError): void {
    const text = percentEncode(message.slice(0, MAX_MESSAGE_CHARACTERS));
    const status = { 'grpc-status': String(code), 'grpc-message': text };
    const stream = this.#stream;
    if (stream.hasResponded) {
      stream.end([], encodeHeaders(status));
    } else {
      stream.respond(encodeHeaders({ ...GRPC_HEADERS, ...status }));
      stream.end([]);
    }
  }

  abort(): void {
    this.#stream.reset(ERROR.internal);
  }

  #responding(): Stream {
    if (!this.#stream.hasResponded) this.#stream.respond(HEAD);
    return this.#stream;
  }
}

const UNIT_MS: Record<string, number> = { H: 3.6e6, M: 6e4, S: 1e3, m: 1, u: 1e-3, n: 1e-6 };

/** A timeout that is malformed is left to the client to keep. */
function parseTimeoutMs(text: string): number | undefined {
  const ms = Math.ceil(Number(text.slice(0, -1)) * (UNIT_MS[text.slice(-1)] ?? Number.NaN));
  return ms >= 0 ? ms : undefined;
}

function percentEncode(message: string): string {
  return message.toWellFormed().replace(/[^ -$&-~]+/g, encodeURIComponent);
}
