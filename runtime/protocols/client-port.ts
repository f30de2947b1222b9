/** The one port that clients use. It tells its protocols apart by a connection's first bytes. */
import { createServer, type Server, type Socket } from 'node:net';
import { HANDSHAKE_MS, TlsAcceptor } from '../../transport/tls.ts';
import type { Logger } from '../logger.ts';
import { plainAddresses, splitAddresses } from '../settings/address.ts';
import { clientPortTls } from '../settings/security.ts';
import type { Settings } from '../settings/settings.ts';
import { type Budget, createBudget } from './budget.ts';
import { Connections } from './connections.ts';
import { clientDescriptors, type Descriptors } from './descriptor-reserve.ts';
import { etcdProtocol } from './etcd/protocol.ts';
import { httpProtocol } from './http/protocol.ts';
import { lineProtocol } from './line/protocol.ts';
import { listen } from './listen.ts';
import { Metrics } from './metrics.ts';
import { listenForMetrics } from './metrics-port.ts';
import { nativeProtocol } from './native/protocol.ts';
import type { PortContext, Protocol } from './protocol.ts';

/** Connections over the limit are kept just long enough to be told so. */
const REFUSAL_MS = 1000;
const PROBE = /^(GET|HEAD) \/(health|livez|readyz|metrics)[ /?]/;
const PROBE_MS = 3000;
/** How long a closing port waits for answers to be decided and read. */
const DRAIN_MS = 1000;
const KEEP_ALIVE_MS = 60_000;
const MAX_HANDSHAKES = 1024;
/** The first byte of every TLS client. */
const HANDSHAKE_RECORD = 0x16;
/** gRPC's clients offer only h2. Those that offer both want the pages, which are HTTP/1.1. */
const ALPN = ['http/1.1', 'h2'];
const USE_TLS = 'this port uses TLS; connect with https://, or give --cacert';

export interface ClientPortOptions
  extends Pick<
    PortContext,
    'service' | 'admin' | 'authenticator' | 'watches' | 'leases' | 'ranges' | 'notifications'
  > {
  readonly settings: Pick<Settings, 'listenClient' | 'maxConnections'> & Partial<Settings>;
  readonly logger: Logger;
  readonly budget?: Budget;
  readonly descriptors?: Descriptors;
}

export interface ClientPort {
  /** The service, with its requests counted in the port's metrics. */
  readonly service: PortContext['service'];
  readonly metrics: Metrics;
  close(): Promise<void>;
}

export async function listenForClients(options: ClientPortOptions): Promise<ClientPort> {
  const { service, admin, watches, leases, settings, logger, budget = createBudget() } = options;
  const tls = clientPortTls(settings, logger);
  const connections: Connections = new Connections({
    maxConnections: settings.maxConnections,
    descriptors: options.descriptors ?? clientDescriptors(),
    isSecure: !!tls,
    logger,
    refused: () => metrics.countRefusedConnection(),
    lastWords: (message) => line.refusal(message),
  });
  const undecided = new Set<Socket>();
  const metrics = new Metrics(service, budget, () => connections.size);
  const context = {
    service: metrics.measure(service),
    admin,
    authenticator: options.authenticator,
    watches,
    leases,
    notifications: options.notifications,
    ranges: options.ranges,
    logger,
    budget,
    metrics,
    hasClientTls: !!tls,
    hasPeerTls: !!settings.peerCertFile,
  };
  const line = lineProtocol(context);
  const etcd = etcdProtocol(context);
  const http = httpProtocol(context, etcd);
  // Asked in this order. The line protocol takes whatever none of the others claims.
  const protocols = [nativeProtocol(context), etcd, http, line];

  const lost = (reason: string): void => logger.debug({ reason }, 'lost a client');
  const acceptor =
    tls &&
    new TlsAcceptor({
      tls,
      maxHandshakes: MAX_HANDSHAKES,
      protocols: ALPN,
      secured: welcome,
      failed: lost,
    });

  /** A client that does not speak TLS is told so in its own protocol. */
  function secure(socket: Socket, by: TlsAcceptor): void {
    const drop = (): void => void socket.destroy();
    const timer = setTimeout(drop, HANDSHAKE_MS);
    const decided = (): void => {
      clearTimeout(timer);
      undecided.delete(socket.off('end', drop));
    };
    undecided.add(socket);
    socket.on('error', drop).once('end', drop).once('close', decided);
    socket.once('data', (head: Buffer) => {
      decided();
      socket.pause().unshift(head);
      if (head[0] === HANDSHAKE_RECORD) by.accept(socket);
      else refuse(socket.resume(), USE_TLS);
    });
  }

  function welcome(socket: Socket): void {
    socket.on('error', ({ message }) => lost(message));
    if (!connections.admit(socket)) {
      refuse(socket, connections.refusal, true);
      return;
    }
    undecided.add(socket);
    socket.once('close', () => undecided.delete(socket));
    sniff(socket, protocols, (protocol = line) => {
      undecided.delete(socket);
      protocol.accept(socket);
    });
  }

  /** A full port still answers probes, or a leak would have its peer restarted and hide the cause. */
  function refuse(socket: Socket, message: string, mayProbe = false): void {
    const tell = (protocol = line): void => {
      if (socket.writable) socket.end(protocol.refusal(message));
      // Closing with bytes unread would reset the connection, and the message could be lost.
      socket.resume();
    };
    const drop = (): void => void socket.destroy();
    let timers = [setTimeout(tell, REFUSAL_MS / 2), setTimeout(drop, REFUSAL_MS)];
    socket.once('close', () => timers.forEach(clearTimeout));
    sniff(socket, protocols, (protocol, head) => {
      const isProbe = protocol === http && PROBE.test(head.toString('latin1', 0, 32));
      if (!mayProbe || !isProbe || !socket.writable) return tell(protocol);
      timers.forEach(clearTimeout);
      timers = [setTimeout(drop, PROBE_MS)];
      http.accept(socket);
    });
  }

  const closeMetrics = await listenForMetrics(context, settings.listenMetrics ?? [], tls);
  const servers: Server[] = [];
  const stopListening = (): Promise<unknown> =>
    Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
  for (const address of splitAddresses(settings.listenClient)) {
    const isPlain = plainAddresses(settings.listenClient).includes(address);
    const server = createServer(
      { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS },
      (socket) => {
        connections.arrive(socket);
        if (acceptor && !isPlain) secure(socket, acceptor);
        else welcome(socket);
      },
    );
    await listen(server, address, 'clients').catch(async (error) => {
      void stopListening();
      await closeMetrics();
      throw error;
    });
    server.on('error', ({ message }) => logger.warn({ reason: message }, 'cannot accept a client'));
    servers.push(server);
  }

  return {
    service: context.service,
    metrics,
    async close() {
      const closed = stopListening();
      acceptor?.close();
      for (const socket of undecided) socket.destroy();
      const drained = protocols.map((protocol) => protocol.drain());
      const timer = setTimeout(() => connections.close(), DRAIN_MS);
      await Promise.all([closed, closeMetrics(), ...drained]);
      clearTimeout(timer);
      connections.close();
    },
  };
}

/** Reads until a protocol claims the socket, or with none if the client stops sending first. */
function sniff(
  socket: Socket,
  protocols: Protocol[],
  decided: (protocol: Protocol | undefined, head: Buffer) => void,
): void {
  let head: Buffer = Buffer.alloc(0);
  const onData = (chunk: Buffer): void => {
    head = Buffer.concat([head, chunk]);
    for (const protocol of protocols) {
      const verdict = protocol.sniff(head);
      if (verdict === 'not-mine') continue;
      if (verdict === 'mine') {
        socket.off('data', onData).off('end', onEnd).pause().unshift(head);
        decided(protocol, head);
      }
      return;
    }
  };
  const onEnd = (): void => {
    if (head.length === 0) socket.end();
    else decided(undefined, head);
  };
  socket.on('data', onData).on('end', onEnd);
}
