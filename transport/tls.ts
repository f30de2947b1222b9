/** TLS over a TCP socket that is already open, for both ports and for whoever dials them. */
import { isIP, type Socket } from 'node:net';
import {
  type ConnectionOptions,
  checkServerIdentity,
  createServer,
  type PeerCertificate,
  type SecureContextOptions,
  type Server,
  type TLSSocket,
  type TlsOptions,
} from 'node:tls';

export const HANDSHAKE_MS = 10_000;
const MIN_VERSION = 'TLSv1.2';

/** Each in PEM. */
export interface Certificates {
  /** The authorities that may vouch for the other end. */
  readonly ca?: string | Buffer;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
}

/** With no `ca` a server asks for no certificate, and a client trusts the system's authorities. */
export interface Tls
  extends Certificates,
    Pick<SecureContextOptions, 'ciphers' | 'minVersion' | 'maxVersion'> {
  /** If given, the other end's common name must be one of these. */
  readonly allowedNames?: readonly string[];
  /** Asked before each handshake. It gives the same object until something is renewed. */
  readonly latest?: () => Certificates;
}

/** Between peers nothing is optional, so the system's authorities never come into it. */
export type MutualTls = Tls & Required<Certificates>;

export interface AcceptorOptions {
  readonly tls: Tls;
  readonly maxHandshakes: number;
  /** For ALPN, best first. */
  readonly protocols?: string[];
  secured(socket: TLSSocket): void;
  failed(reason: string, host: string | undefined): void;
}

/** The server's side of handshakes. Each has a deadline, and only so many are under way. */
export class TlsAcceptor {
  readonly #options: AcceptorOptions;
  readonly #server: Server;
  #certificates: Certificates;
  /** Oldest first. */
  readonly #shaking = new Map<string, { readonly socket: Socket; readonly forget: () => void }>();

  constructor(options: AcceptorOptions) {
    this.#certificates = latestOf(options.tls);
    const settings: TlsOptions = {
      ...contextOf(options.tls, this.#certificates),
      requestCert: options.tls.ca !== undefined,
      rejectUnauthorized: true,
      ALPNProtocols: options.protocols,
    };
    this.#options = options;
    this.#server = createServer(settings, (socket) => this.#finish(socket));
    this.#server.on('tlsClientError', (error, socket) => {
      // Node.js closes on an untrusted certificate, and then reports only that it has closed.
      options.failed(String(socket.authorizationError ?? reasonOf(error)), socket.remoteAddress);
      socket.destroy();
    });
  }

  accept(socket: Socket): void {
    this.#renew();
    // The oldest makes way, so that idle connections cannot shut others out.
    const [oldest] = this.#shaking.values();
    if (oldest && this.#shaking.size >= this.#options.maxHandshakes) {
      oldest.forget();
      oldest.socket.destroy();
    }
    const name = nameOf(socket);
    const deadline = setTimeout(() => socket.destroy(), HANDSHAKE_MS);
    const forget = (): void => {
      clearTimeout(deadline);
      socket.off('close', forget);
      this.#shaking.delete(name);
    };
    this.#shaking.set(name, { socket, forget });
    this.#server.emit('connection', socket.once('close', forget));
  }

  /** Ends the handshakes that are under way. */
  close(): void {
    for (const { socket } of this.#shaking.values()) socket.destroy();
  }

  /** A new context has new keys for its tickets, so no session of a dropped authority resumes. */
  #renew(): void {
    const latest = latestOf(this.#options.tls);
    if (latest === this.#certificates) return;
    this.#certificates = latest;
    this.#server.setSecureContext(contextOf(this.#options.tls, latest));
  }

  #finish(socket: TLSSocket): void {
    const { tls, secured, failed } = this.#options;
    this.#shaking.get(nameOf(socket))?.forget();
    // Otherwise a connection could change its certificate after it has been judged.
    socket.disableRenegotiation();
    const objection = tls.allowedNames && checkName(tls, socket.getPeerCertificate());
    if (objection) {
      failed(objection.message, socket.remoteAddress);
      socket.destroy();
    } else {
      secured(socket);
    }
  }
}

/** What `tls.connect` needs to verify `host`, whatever the process's variables say. */
export function dialOptions(host: string, tls: Tls): ConnectionOptions {
  return {
    ...contextOf(tls, latestOf(tls)),
    host,
    servername: isIP(host) === 0 ? host : undefined,
    rejectUnauthorized: true,
    checkServerIdentity: (name, theirs) =>
      checkServerIdentity(name, theirs) ?? checkName(tls, theirs),
  };
}

/** The common name of the other end's certificate, if it showed a trusted one with just one. */
export function commonNameOf(socket: Socket): string | undefined {
  const secure = socket as Partial<TLSSocket>;
  const name: unknown = secure.authorized && secure.getPeerCertificate?.().subject?.CN;
  return typeof name === 'string' && name !== '' ? name : undefined;
}

/** OpenSSL's messages hold its source paths, and its `reason` says the same without them. */
export function reasonOf(error: Error & { readonly reason?: string }): string {
  return error.reason ?? error.message;
}

function latestOf(tls: Tls): Certificates {
  return tls.latest?.() ?? tls;
}

function contextOf(tls: Tls, { ca, cert, key }: Certificates): SecureContextOptions {
  const { ciphers, minVersion = MIN_VERSION, maxVersion } = tls;
  // To `tls.connect`, an undefined list would replace the default one.
  return { ca, cert, key, minVersion, maxVersion, ...(ciphers && { ciphers }) };
}

function checkName({ allowedNames }: Tls, { subject }: PeerCertificate): Error | undefined {
  const name: unknown = subject?.CN;
  if (!allowedNames || allowedNames.includes(name as string)) return undefined;
  return new Error(`the certificate's common name, ${JSON.stringify(name)}, is not an allowed one`);
}

/** A secure socket and the one beneath it have no public link but their addresses. */
function nameOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
