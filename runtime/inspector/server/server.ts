/** Serves the page, its stream of steps and, if the source has any, its controls. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import { portShare } from '../../../transport/descriptors.ts';
import { bindable } from '../../../transport/sockets.ts';
import { type Address, formatAddress, isLoopback } from '../../settings/address.ts';
import type { Source } from '../sources/source.ts';
import { type Hello, WIRE_VERSION } from '../view/wire.ts';
import { type Access, checkCaller, checkHost } from './access.ts';
import { assetAt } from './assets.ts';
import { type Format, Hub, MAX_PAGES, writeLine } from './hub.ts';
import { parseQuestion } from './question.ts';

export interface InspectorOptions extends Access {
  readonly address: Address;
  /** Whether any free port will do, if that one cannot be had. */
  readonly mayMove?: boolean;
  readonly statelyUrl?: string;
}

export interface Inspector {
  /** It holds no token. */
  readonly url: string;
  close(): Promise<void>;
}

const MAX_CONNECTIONS = 128;
const MAX_CONTROL_BYTES = 16 * 1024;
const REQUEST_TIMEOUT_MS = 10_000;

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
};

export async function openInspector(source: Source, options: InspectorOptions): Promise<Inspector> {
  const { address, statelyUrl } = options;
  if (!isLoopback(address) && options.token === undefined) {
    throw new OperatorError(`an inspector on ${formatAddress(address)} needs --inspect-token`);
  }
  const access = { ...options, names: [address.host, ...(options.names ?? [])] };
  const hub = new Hub(source);

  function stream(response: ServerResponse, format?: Format): void {
    if (response.destroyed) return;
    if (hub.isFull) {
      reply(response, 503, `${MAX_PAGES} pages are open already: close one`);
      return;
    }
    response.writeHead(200, { ...HEADERS, 'content-type': 'application/x-ndjson' });
    const hello: Hello = { version: WIRE_VERSION, ...source.describe(), statelyUrl };
    writeLine(response, hello);
    hub.add(response, format);
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method, headers, url = '' } = request;
    const [path = ''] = url.split('?');
    const refusal =
      checkHost(headers, access) ??
      (path.startsWith('/api/') ? checkCaller(headers, access) : undefined);
    if (refusal) return reply(response, ...refusal);
    const route = `${method} ${path}`;
    if (route === 'GET /api/steps') return stream(response);
    if (route === 'GET /api/stately' && statelyUrl !== undefined) {
      return stream(response, (await import('./stately.ts')).statelyFormat());
    }
    if (route === 'POST /api/control' && source.control) {
      return reply(response, 200, await source.control(await readJson(request)));
    }
    if (route === 'POST /api/machine' && source.ask) {
      const answer = await source.ask(parseQuestion(await readJson(request)));
      if (!answer) return reply(response, 503, 'no peer answers');
      return reply(response, 200, JSON.stringify(answer), 'application/json');
    }
    const asset = method === 'GET' ? await assetAt(path) : undefined;
    if (asset) reply(response, 200, asset.body, asset.type);
    else reply(response, 404, 'the inspector has no such page');
  }

  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS }, (request, response) => {
    answer(request, response).catch((error: Error) => {
      if (response.headersSent) response.destroy();
      else reply(response, error instanceof OperatorError ? 400 : 500, error.message);
    });
  });
  server.maxConnections = portShare(MAX_CONNECTIONS);
  const listen = async (port: number): Promise<unknown> =>
    once(server.listen(await bindable({ host: address.host, port })), 'listening');
  await listen(address.port)
    .catch((error) => (options.mayMove ? listen(0) : Promise.reject(error)))
    .catch(({ code, message }: NodeJS.ErrnoException) => {
      const problem = code === 'EADDRINUSE' ? 'the port is already in use' : message;
      throw new OperatorError(
        `cannot serve the inspector on ${formatAddress(address)}: ${problem}. Choose another address with --inspect`,
      );
    });
  // A connection that cannot be accepted is no reason to stop a peer.
  server.on('error', () => {});
  const { port } = server.address() as AddressInfo;
  return {
    url: `http://${formatAddress({ host: address.host, port })}/`,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

function reply(response: ServerResponse, status: number, body: string, type = 'text/plain'): void {
  response.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8` }).end(body);
}

/** No form can send this type, and no other site's script can without being allowed. */
async function readJson(request: IncomingMessage): Promise<unknown> {
  const { 'content-type': type, 'content-length': length } = request.headers;
  const wanted = `expected application/json of a stated length, up to ${MAX_CONTROL_BYTES} bytes`;
  if (type !== 'application/json' || !(Number(length) <= MAX_CONTROL_BYTES)) {
    throw new OperatorError(wanted);
  }
  try {
    return JSON.parse(await text(request));
  } catch {
    throw new OperatorError(wanted);
  }
}
