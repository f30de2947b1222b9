/** etcd's JSON API, its "gRPC gateway": the same methods as over gRPC, each a POST below /v3/. */
import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { lengthOf } from '../../../../transport/pieces.ts';
import { isFromWebPage } from '../../callers.ts';
import { Call, isLasting, type Method } from '../calls/call.ts';
import type { Calls } from '../calls/calls.ts';
import type { Connection, Exchange, Format, Input } from '../calls/exchange.ts';
import { CODE, type Code, EtcdError, malformed, unimplemented } from '../errors.ts';
import { VERSIONS } from '../identity.ts';
import { METHODS, whyUnsupported } from '../services/methods.ts';
import { STREAMING_JSON, UNARY_JSON } from './format.ts';

const BY_ROUTE = new Map(
  METHODS.flatMap((method) => method.routes.map((route) => [route, method] as const)),
);

const HTTP_STATUS: Record<Code, number> = {
  [CODE.canceled]: 408,
  [CODE.unknown]: 500,
  [CODE.invalidArgument]: 400,
  [CODE.deadlineExceeded]: 504,
  [CODE.notFound]: 404,
  [CODE.permissionDenied]: 403,
  [CODE.resourceExhausted]: 429,
  [CODE.failedPrecondition]: 400,
  [CODE.outOfRange]: 400,
  [CODE.unimplemented]: 501,
  [CODE.internal]: 500,
  [CODE.unavailable]: 503,
  [CODE.unauthenticated]: 401,
};

const HEADERS = {
  'Content-Type': 'application/json',
  'Cache-Control': 'no-store',
  'X-Content-Type-Options': 'nosniff',
};

/** Node.js sets no limit on a client that pipelines. */
const MAX_PIPELINED_CALLS = 64;

interface Client extends Connection {
  readonly calls: Map<Call<object>, Method>;
}

export class JsonServer {
  readonly #calls: Calls;
  readonly #clients = new WeakMap<Socket, Client>();

  constructor(calls: Calls) {
    this.#calls = calls;
  }

  answer(path: string, request: IncomingMessage, response: ServerResponse): void {
    const client = this.#clientOf(request.socket);
    if (client.calls.size >= MAX_PIPELINED_CALLS) {
      client.socket.destroy();
      return;
    }
    if (path === '/version') {
      sendJson(response, 200, VERSIONS);
      return;
    }
    const method = BY_ROUTE.get(path.replace(/^\/\w+\//, ''));
    if (!method) {
      sendError(response, unimplemented(whyUnsupported(path)));
    } else if (request.method !== 'POST') {
      sendError(response.setHeader('Allow', 'POST'), malformed('use POST'), 405);
    } else if (isFromWebPage(request)) {
      sendError(
        response,
        new EtcdError(CODE.permissionDenied, 'quorate: a web page may not use this API'),
      );
    } else {
      this.#open(client, method, new JsonExchange(request, response, client, method));
    }
  }

  #open({ socket, calls }: Client, method: Method, exchange: JsonExchange): void {
    // A stream may be silent for long. The server sets its timeout again after the response.
    if (isLasting(method)) socket.setTimeout(0);
    const call = new Call(this.#calls, exchange, method);
    calls.set(call, method);
    exchange.output.once('close', () => {
      calls.delete(call);
      call.release();
    });
    if (socket.readableEnded) endWaits(calls);
  }

  #clientOf(socket: Socket): Client {
    const known = this.#clients.get(socket);
    if (known) return known;
    const client: Client = { socket, unreadBytes: 0, calls: new Map() };
    this.#clients.set(socket, client);
    socket.once('end', () => endWaits(client.calls));
    // A response that waits its turn behind another is never closed by the socket's end.
    socket.once('close', () => {
      for (const call of client.calls.keys()) call.release();
    });
    return client;
  }
}

/** A client that has left looks like one that has only stopped sending, until it is written to. */
function endWaits(calls: Client['calls']): void {
  for (const [call, { name, waits }] of calls) {
    if (name === 'Watch/Watch') call.end();
    else if (waits) call.fail(new EtcdError(CODE.canceled, 'context canceled'));
  }
}

function sendError(
  response: ServerResponse,
  { code, message }: EtcdError,
  status = HTTP_STATUS[code],
): void {
  sendJson(response, status, { error: message, message, code });
}

function sendJson(response: ServerResponse, status: number, body: object): void {
  sendWhole(response, status, [Buffer.from(JSON.stringify(body))]);
}

function sendWhole(response: ServerResponse, status: number, pieces: readonly Buffer[]): void {
  response.writeHead(status, { ...HEADERS, 'Content-Length': lengthOf(pieces) });
  for (const piece of pieces) response.write(piece);
  response.end();
}

function inputOf(request: IncomingMessage): Input {
  return {
    read: (reader) =>
      request.on('data', (chunk) => reader.push(chunk)).on('end', () => reader.end()),
    pause: () => request.pause(),
    resume: () => request.resume(),
  };
}

class JsonExchange implements Exchange {
  readonly format: Format;
  readonly input: Input;
  readonly inputBytes: number | undefined;
  readonly output: ServerResponse;
  readonly connection: Connection;
  readonly token: string | undefined;
  readonly requiresLeader: boolean;

  constructor(
    input: IncomingMessage,
    output: ServerResponse,
    connection: Connection,
    { kind }: Method,
  ) {
    this.format = kind === 'unary' ? UNARY_JSON : STREAMING_JSON;
    this.input = inputOf(input);
    this.inputBytes = Number(input.headers['content-length']) || undefined;
    this.output = output;
    this.connection = connection;
    this.token = input.headers.authorization;
    this.requiresLeader = input.headers['grpc-metadata-hasleader'] === 'true';
  }

  write(pieces: Buffer[], written: () => void): void {
    if (!this.output.headersSent) this.output.writeHead(200, HEADERS);
    const last = pieces.pop();
    for (const piece of pieces) this.output.write(piece);
    this.output.write(last, written);
  }

  keepOpen(): void {
    this.connection.socket.setTimeout(0);
  }

  end(pieces: Buffer[] = []): void {
    if (this.output.headersSent) this.output.end();
    else sendWhole(this.output, 200, pieces);
  }

  fail(error: EtcdError): void {
    if (this.format === UNARY_JSON) {
      // Half a document cannot be taken back, and must not pass for a whole one.
      if (this.output.headersSent) this.abort();
      else sendError(this.output, error);
      return;
    }
    const { code, message } = error;
    const status = HTTP_STATUS[code];
    const fields = {
      grpc_code: code,
      http_code: status,
      message,
      http_status: STATUS_CODES[status],
    };
    if (!this.output.headersSent) this.output.writeHead(status, HEADERS);
    this.output.end(`${JSON.stringify({ error: fields })}\n`);
  }

  abort(): void {
    this.connection.socket.destroy();
  }
}
