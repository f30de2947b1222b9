/** HTTP/1.1 on the client port. */
import { createServer, type IncomingMessage, METHODS, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { pipeline } from 'node:stream';
import type { PortContext, Protocol, Verdict } from '../protocol.ts';
import { ADMIN_PREFIX, answerAdmin } from './admin-routes.ts';
import { json, MONITORING_ROUTES, type Page, ROUTES, wrongMethod } from './routes.ts';

const MAX_HEADER_BYTES = 16 * 1024;
/** Requests in progress on the whole port. Node.js sets no limit on a client that pipelines. */
const MAX_OPEN_REQUESTS = 1024;
const IDLE_MS = 30_000;

/** Paths whose requests are answered, and limited, by another protocol. */
export interface Mount {
  owns(path: string): boolean;
  answer(path: string, request: IncomingMessage, response: ServerResponse): void;
}

/** With no `mount` it serves only metrics and probes. */
export function httpProtocol(context: PortContext, mount?: Mount): Protocol {
  const routes = mount ? ROUTES : MONITORING_ROUTES;
  const pages = [...routes.keys()].filter((path) => path.lastIndexOf('/') === 0).join(', ');
  /** How many requests each connection has in progress. */
  const connections = new Map<Socket, number>();
  let openRequests = 0;
  let draining = false;

  function count(socket: Socket, change: number): void {
    const before = connections.get(socket);
    if (before === undefined) return;
    connections.set(socket, before + change);
    if (draining && before + change === 0) socket.destroySoon();
  }

  async function answer(path: string, request: IncomingMessage): Promise<Page> {
    const { url = '', method } = request;
    const isAdmin = mount && path.startsWith(ADMIN_PREFIX);
    const route = isAdmin
      ? () => answerAdmin(context, path.slice(ADMIN_PREFIX.length), request)
      : routes.get(path);
    if (!route) return json(404, { error: `no such page; try ${pages}` });
    if (!isAdmin && method !== 'GET' && method !== 'HEAD') return wrongMethod('GET', 'HEAD');
    if (openRequests >= MAX_OPEN_REQUESTS) return json(503, { error: 'too many requests at once' });
    openRequests++;
    try {
      return await route(context, new URL(url, 'http://peer').searchParams);
    } catch (error) {
      context.logger.error({ err: error, url }, 'cannot answer an HTTP request');
      return json(500, { error: "internal error; see the peer's log" });
    } finally {
      openRequests--;
    }
  }

  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES }, async (request, response) => {
    const { socket } = request;
    count(socket, 1);
    response.once('close', () => count(socket, -1));
    const path = URL.parse(request.url ?? '', 'http://peer')?.pathname ?? '';
    if (mount?.owns(path)) return mount.answer(path, request, response);
    const { status, type, body, headers, stream } = await answer(path, request);
    response.writeHead(status, {
      'Content-Type': type,
      ...(!stream && { 'Content-Length': Buffer.byteLength(body) }),
      'Cache-Control': 'no-store',
      'X-Content-Type-Options': 'nosniff',
      ...headers,
    });
    if (!stream) return void response.end(body);
    // A reply that waits its turn behind another is never closed by the socket's end.
    if (socket.destroyed) stream.close();
    socket.once('close', stream.close);
    pipeline(stream.chunks, response, () => {
      socket.off('close', stream.close);
      stream.close();
    });
  });
  // Without the last, a client that has closed its sending half would get no answer.
  Object.assign(server, { timeout: IDLE_MS, keepAliveTimeout: IDLE_MS, httpAllowHalfOpen: true });

  return {
    sniff: sniffHttp,
    accept(socket) {
      connections.set(socket, 0);
      socket.once('close', () => connections.delete(socket));
      server.emit('connection', socket);
      socket.resume();
    },
    refusal(error) {
      const { type, body } = json(503, { error });
      const headers = `Content-Type: ${type}\r\nContent-Length: ${Buffer.byteLength(body)}`;
      return `HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n${headers}\r\n\r\n${body}`;
    },
    drain() {
      draining = true;
      for (const socket of connections.keys()) count(socket, 0);
    },
  };
}

const TARGET = /^(?:\/|\*$|https?:\/\/)/;
const VERSIONS = ['HTTP/1.1\r\n', 'HTTP/1.0\r\n'];

/** `GET /health` alone is a line command, so nothing short of a whole request line is HTTP. */
export function sniffHttp(head: Buffer): Verdict {
  const lineBytes = head.indexOf('\n') + 1 || head.length;
  const line = head.toString('latin1', 0, Math.min(lineBytes, MAX_HEADER_BYTES));
  const [method = '', target, version, ...more] = line.split(' ');
  if (target === undefined) {
    return METHODS.some((known) => known.startsWith(method)) ? 'need-more' : 'not-mine';
  }
  if (!METHODS.includes(method) || more.length > 0) return 'not-mine';
  if (version !== undefined) {
    if (!TARGET.test(target) || !VERSIONS.some((v) => v.startsWith(version))) return 'not-mine';
    if (VERSIONS.includes(version)) return 'mine';
  }
  if (line.endsWith('\n')) return 'not-mine';
  if (line.length < MAX_HEADER_BYTES) return 'need-more';
  // A web page can POST to a long URL, and the lines of its body must not be run as commands.
  return method === 'GET' || method === 'PUT' ? 'not-mine' : 'mine';
}
