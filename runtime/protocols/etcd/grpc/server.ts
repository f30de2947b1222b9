/** gRPC over HTTP/2. Node.js answers pings and keeps the flow-control windows. */
import {
  constants,
  createServer,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { Call } from '../calls/call.ts';
import type { Calls } from '../calls/calls.ts';
import type { Connection, Exchange } from '../calls/exchange.ts';
import { fullNameOf } from '../calls/names.ts';
import { MAX_CONNECTION_UNREAD_BYTES } from '../calls/unread-responses.ts';
import { type EtcdError, unimplemented } from '../errors.ts';
import { METHODS, whyUnsupported } from '../services/methods.ts';
import { GRPC } from './format.ts';
import { open } from './opening.ts';

const MAX_STREAMS = 2048;
const MAX_HEADER_BYTES = 16 * 1024;
const SETTINGS = { maxConcurrentStreams: MAX_STREAMS, maxHeaderListSize: MAX_HEADER_BYTES };
/** Streams keep the default of 64 KiB, which bounds what a paused one holds. */
const CONNECTION_WINDOW_BYTES = 4 * 2 ** 20;

const BY_PATH = new Map(METHODS.map((method) => [`/${fullNameOf(method)}`, method]));

export class GrpcServer {
  readonly #calls: Calls;
  readonly #sessions = new Set<ServerHttp2Session>();
  readonly #server = createServer({
    settings: SETTINGS,
    // In megabytes. Unsent responses count, and the calls' own limit on those must come first.
    maxSessionMemory: (2 * MAX_CONNECTION_UNREAD_BYTES) / 2 ** 20,
  });

  constructor(calls: Calls) {
    this.#calls = calls;
    this.#server.on('sessionError', ({ message }) =>
      calls.port.logger.debug({ reason: message }, 'lost a gRPC client'),
    );
  }

  accept(socket: Socket): void {
    // HTTP/2 has no use for half a connection.
    socket.on('end', () => socket.destroy());
    open(socket, SETTINGS, (stream) => {
      if (this.#calls.isDraining) return void socket.destroy();
      // A session hides its socket, but it is made before `emit` returns.
      this.#server.once('session', (session) => this.#serve(session, { socket, unreadBytes: 0 }));
      this.#server.emit('connection', stream);
    });
  }

  /** Sends GOAWAY, and closes each connection when its calls are over. */
  drain(): void {
    for (const session of this.#sessions) session.close();
  }

  #serve(session: ServerHttp2Session, connection: Connection): void {
    this.#sessions.add(session);
    session.once('close', () => this.#sessions.delete(session));
    session.once('connect', () => {
      if (!session.destroyed) session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    });
    session.on('stream', (stream, headers) => this.#open(stream, headers, connection));
  }

  #open(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, connection: Connection): void {
    stream.on('error', ignore);
    if (stream.closed) return;
    if (headers[':method'] !== 'POST' || !headers['content-type']?.startsWith('application/grpc')) {
      stream.respond({ ':status': 415, 'content-type': 'text/plain' });
      stream.end('HTTP/2 serves only gRPC here; use HTTP/1.1\n');
      return;
    }
    const exchange = new GrpcExchange(stream, headers, connection);
    const path = headers[':path'] ?? '';
    const method = BY_PATH.get(path);
    if (!method) {
      exchange.fail(unimplemented(whyUnsupported(path)));
      return;
    }
    const call = new Call(this.#calls, exchange, method);
    stream.on('close', () => call.release());
  }
}

function ignore(): void {}

const HEADERS = { ':status': 200, 'content-type': 'application/grpc' };
const WITH_TRAILERS = { waitForTrailers: true, sendDate: false };
const OK = { 'grpc-status': '0' };

class GrpcExchange implements Exchange {
  readonly format = GRPC;
  readonly input: ServerHttp2Stream;
  readonly connection: Connection;
  readonly token: string | undefined;
  readonly requiresLeader: boolean;
  readonly timeoutMs: number | undefined;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, connection: Connection) {
    this.input = stream;
    this.connection = connection;
    this.token = (headers.token as string | undefined) ?? headers.authorization;
    this.requiresLeader = headers.hasleader === 'true';
    const timeout = headers['grpc-timeout'];
    this.timeoutMs = timeout === undefined ? undefined : parseTimeoutMs(String(timeout));
  }

  write(pieces: Buffer[], written: () => void): void {
    if (!this.#respond()) return;
    const last = pieces.pop();
    for (const piece of pieces) this.input.write(piece);
    this.input.write(last, written);
  }

  end(pieces: Buffer[] = []): void {
    this.#finish(pieces, OK);
  }

  fail({ code, message }: EtcdError): void {
    const status = { 'grpc-status': String(code), 'grpc-message': percentEncode(message) };
    const stream = this.input;
    if (stream.headersSent) {
      this.#finish([], status);
    } else if (!stream.closed && !stream.destroyed) {
      stream.respond({ ...HEADERS, ...status }, { endStream: true });
      this.#stopInput();
    }
  }

  abort(): void {
    // `close` alone would wait until the unsent had been read.
    this.input.destroy(new Error('the client does not read'));
  }

  /** Returns whether the client is still there. */
  #respond(): boolean {
    const stream = this.input;
    if (stream.closed || stream.destroyed) return false;
    if (!stream.headersSent) stream.respond(HEADERS, WITH_TRAILERS);
    return true;
  }

  #finish(pieces: Buffer[], trailers: OutgoingHttpHeaders): void {
    if (!this.#respond()) return;
    const stream = this.input;
    stream.on('wantTrailers', () => {
      stream.sendTrailers(trailers);
      this.#stopInput();
    });
    const last = pieces.pop();
    for (const piece of pieces) stream.write(piece);
    stream.end(last);
  }

  /** Frees a stream that the client has left open, once its status has been sent. */
  #stopInput(): void {
    const stream = this.input;
    if (stream.readableEnded) return;
    stream.resume();
    setImmediate(() => stream.close(constants.NGHTTP2_NO_ERROR));
  }
}

const UNIT_MS: Record<string, number> = { H: 3.6e6, M: 6e4, S: 1e3, m: 1, u: 1e-3, n: 1e-6 };
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A timeout that is malformed, or too long for a timer, is left to the client to keep. */
function parseTimeoutMs(text: string): number | undefined {
  const ms = Math.ceil(Number(text.slice(0, -1)) * (UNIT_MS[text.slice(-1)] ?? Number.NaN));
  return ms >= 0 && ms <= MAX_TIMER_MS ? ms : undefined;
}

function percentEncode(message: string): string {
  return message.toWellFormed().replace(/[^ -$&-~]+/g, encodeURIComponent);
}
