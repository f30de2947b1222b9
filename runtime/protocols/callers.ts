/** Who a request over HTTP or gRPC comes from. A token outranks the connection's certificate. */
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Purpose } from '../../actors/auth/tokens.ts';
import type { Caller } from '../../machines/state/auth/caller.ts';
import { commonNameOf } from '../../transport/tls.ts';
import type { PortContext } from './protocol.ts';

/** Reading a certificate costs far more than a request does. */
const COMMON_NAMES = new WeakMap<Socket, string | undefined>();

export function callerOf(
  { authenticator }: Pick<PortContext, 'authenticator'>,
  socket: Socket,
  token?: string,
  purpose?: Purpose,
): Caller | Promise<Caller> {
  if (token) return authenticator?.bearerOf(bareToken(token), purpose);
  return holderOf({ authenticator }, socket);
}

export function bareToken(header: string): string {
  return header.replace(/^Bearer /i, '');
}

export function holderOf(
  { authenticator }: Pick<PortContext, 'authenticator'>,
  socket: Socket,
): Caller {
  return authenticator?.holderOf(() => {
    if (!COMMON_NAMES.has(socket)) COMMON_NAMES.set(socket, commonNameOf(socket));
    return COMMON_NAMES.get(socket);
  });
}

/**
 * `curl -d` sends what a form sends, so the content type proves nothing. But a browser gives every
 * POST an Origin, even one from a page that has rebound its own name to this address.
 */
export function isFromWebPage({ headers }: IncomingMessage): boolean {
  return headers.origin !== undefined || headers['sec-fetch-site'] !== undefined;
}
