/** The only place where the sockets of links are made. */
import { once } from 'node:events';
import { connect, createServer, isIP, type Server, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { NameCache } from './names/name-cache.ts';
import { resolveHost } from './names/resolve.ts';
import { dialOptions, HANDSHAKE_MS, type MutualTls, reasonOf } from './tls.ts';

/** The longest that a link waits before it dials again. */
export const MAX_BACKOFF_MS = 250;

/** How long the first attempt of a dial may take, for slow networks. */
const PATIENT_CONNECT_MS = 5000;
/** How long each of the attempts beside it may take. */
const QUICK_CONNECT_MS = 250;

/** The handshake finds out an address that has passed to another host. */
const peerNames = new NameCache();

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Reads HOST:PORT, with an IPv6 host in brackets. */
export function parseAddress(address: string): Endpoint | undefined {
  const match = /^(?:\[([\w:.%-]+)\]|([\w.-]+)):(\d{1,5})$/.exec(address);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  return host !== undefined && port <= 65535 ? { host, port } : undefined;
}

/** The endpoint with an IP address for its host, so that listening needs no `getaddrinfo`. */
export async function bindable(
  { host, port }: Endpoint,
  signal: AbortSignal = new AbortController().signal,
): Promise<Endpoint> {
  const [address = host] = isIP(host) ? [] : await resolveHost(host, signal);
  return { host: address, port };
}

export async function listen(address: string, onSocket: (socket: Socket) => void): Promise<Server> {
  const endpoint = parseAddress(address);
  if (!endpoint) throw new RangeError(`${JSON.stringify(address)} is not HOST:PORT`);
  const server = createServer({ noDelay: true }, onSocket).listen(await bindable(endpoint));
  await once(server, 'listening');
  return server;
}

/**
 * Calls `done` once, unless it is cancelled first by the function that it returns.
 *
 * The kernel waits a second or more before it repeats a lost SYN. So beside one patient attempt
 * runs a series of quick ones, which find a healed network sooner. The first to connect wins.
 */
export function dial(
  endpoint: Endpoint,
  done: (result: Socket | Error) => void,
  names: NameCache = peerNames,
): () => void {
  const isName = isIP(endpoint.host) === 0;
  let resolving = false;
  let finished = false;
  let quick: Socket | undefined;
  const patient = attempt();
  const deadline = setTimeout(() => {
    finish(new Error(resolving ? 'the name servers have not answered' : 'connecting timed out'));
  }, PATIENT_CONNECT_MS);
  const retries = setInterval(() => {
    // Another attempt would only wait for the same lookup.
    if (resolving) return;
    quick?.destroy();
    quick = attempt();
  }, QUICK_CONNECT_MS);

  function attempt(): Socket {
    resolving = isName;
    const socket = names.connect((lookup) => connect({ ...endpoint, lookup, noDelay: true }));
    socket.once('lookup', () => {
      resolving = false;
    });
    return socket.on('error', finish).once('connect', () => finish(socket));
  }

  function finish(result?: Socket | Error): void {
    if (finished) return;
    finished = true;
    clearTimeout(deadline);
    clearInterval(retries);
    for (const socket of [patient, quick]) if (socket !== result) socket?.destroy();
    if (result) done(result);
  }

  return () => finish();
}

/** A failure that waiting is unlikely to mend. */
export class TlsError extends Error {}

/** `dial`, which hands the socket over only once the other end has shown who it is. */
export function dialSecurely(
  endpoint: Endpoint,
  tls: MutualTls,
  done: (result: Socket | Error) => void,
): () => void {
  let cancel = dial(endpoint, (result) => {
    if (result instanceof Error) return done(result);
    const socket = connectTls({ ...dialOptions(endpoint.host, tls), socket: result });
    const deadline = setTimeout(() => fail(new Error('it timed out')), HANDSHAKE_MS);
    cancel = () => {
      clearTimeout(deadline);
      socket.off('error', fail).on('error', () => {});
      socket.destroy();
    };
    function fail(error: Error): void {
      cancel();
      done(new TlsError(`the TLS handshake failed: ${reasonOf(error)}`));
    }
    socket.on('error', fail).once('secureConnect', () => {
      clearTimeout(deadline);
      done(socket.off('error', fail));
    });
  });
  return () => cancel();
}
