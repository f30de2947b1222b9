/** Opens a connection to a client port. */
import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { NameCache } from '../../transport/names/name-cache.ts';
import { type Certificates, dialOptions, reasonOf } from '../../transport/tls.ts';
import { parseAddress } from '../settings/address.ts';

/** For commands and for a peer that joins, whose attempts each last less than a slow lookup. */
const sharedNames = new NameCache({ maxAgeMs: 10_000 });

/** Nothing that is written leaves before the peer's certificate has been verified. */
export function connectTo(
  endpoint: string,
  tls?: Certificates,
  names = sharedNames,
  ALPNProtocols?: string[],
): Socket {
  const { host, port } = parseAddress(endpoint);
  const socket = names.connect((lookup) =>
    tls
      ? connectTls({ ...dialOptions(host, tls), port, lookup, ALPNProtocols })
      : connect({ host, port, lookup }),
  );
  return socket.setNoDelay(true);
}

const TLS_FAULTS: readonly (readonly [code: RegExp, remedy: string])[] = [
  [/WRONG_VERSION_NUMBER/, 'the port does not use TLS'],
  [/CERTIFICATE_REQUIRED|HANDSHAKE_FAILURE/, 'give a client certificate, with --cert and --key'],
  [/ALTNAME/, "use an address that the peer's certificate names"],
  [
    /SELF_SIGNED|UNABLE_TO|SIGNATURE/,
    "give the authority of the peer's certificate, with --cacert",
  ],
  [/^ERR_SSL|CERT/, 'check the certificates'],
];

/** The cause and the remedy, if it was TLS that failed. */
export function explainTls(error: NodeJS.ErrnoException): string | undefined {
  const code =
    error.code === 'EPROTO' ? error.message.toUpperCase().replaceAll(' ', '_') : error.code;
  const [, remedy] = TLS_FAULTS.find(([pattern]) => pattern.test(code ?? '')) ?? [];
  if (remedy === undefined) return undefined;
  return `TLS failed${error.code === 'EPROTO' ? '' : ` (${reasonOf(error).trim()})`}: ${remedy}`;
}
