/** The listeners of `--listen-metrics-urls`, for probes and scrapers that have no client certificate. */
import { createServer, type Server, type Socket } from 'node:net';
import { portShare } from '../../transport/descriptors.ts';
import { type Tls, TlsAcceptor } from '../../transport/tls.ts';
import { asksForTls } from '../settings/address.ts';
import { MAX_METRICS_CONNECTIONS } from './descriptor-reserve.ts';
import { httpProtocol } from './http/protocol.ts';
import { listen } from './listen.ts';
import type { PortContext } from './protocol.ts';

/** Returns the way to close them. An https:// URL is served with the client port's TLS. */
export async function listenForMetrics(
  context: PortContext,
  urls: readonly string[],
  tls: Tls | undefined,
): Promise<() => Promise<void>> {
  if (urls.length === 0) return async () => {};
  const { logger } = context;
  const http = httpProtocol(context);
  const most = portShare(MAX_METRICS_CONNECTIONS);
  const failed = (reason: string): void => logger.debug({ reason }, 'lost a metrics client');
  const acceptor =
    tls && new TlsAcceptor({ tls, maxHandshakes: most, secured: http.accept, failed });
  /** Oldest first. */
  const sockets = new Set<Socket>();
  const servers: Server[] = [];

  /** The oldest makes way, so that idle connections cannot fail a probe. A scraper dials again. */
  function admit(socket: Socket, isSecure: boolean): void {
    const [oldest] = sockets;
    if (oldest && sockets.size >= most) sockets.delete(oldest.destroy());
    sockets.add(socket);
    socket.on('error', ({ message }) => failed(message));
    socket.once('close', () => sockets.delete(socket));
    if (isSecure) acceptor?.accept(socket);
    else http.accept(socket);
  }

  async function close(): Promise<void> {
    const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
    for (const socket of sockets) socket.destroy();
    await Promise.all(closed);
  }

  try {
    for (const url of urls) {
      const options = { allowHalfOpen: true, noDelay: true };
      const server = createServer(options, (socket) => admit(socket, asksForTls(url)));
      await listen(server, url, 'metrics');
      server.on('error', ({ message }) =>
        logger.warn({ reason: message }, 'cannot accept a probe'),
      );
      servers.push(server);
    }
  } catch (error) {
    await close();
    throw error;
  }
  return close;
}
