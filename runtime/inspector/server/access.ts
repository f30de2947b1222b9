/** Who may use the inspector. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { isLoopback } from '../../settings/address.ts';

export interface Access {
  /** Needed for everything but the page's own files. */
  readonly token?: string;
  /** The host names that it may be reached by, beside those of loopback. */
  readonly names?: readonly string[];
}

export type Refusal = readonly [status: number, message: string];

/** A site that points its own name at this address would otherwise count as the page's origin. */
export function checkHost({ host = '' }: IncomingHttpHeaders, access: Access): Refusal | undefined {
  const [, ipv6, other] =
    /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/.exec(host.toLowerCase()) ?? [];
  const name = ipv6 ?? other ?? '';
  if (isLoopback({ host: name, port: 0 })) return undefined;
  if (access.token !== undefined && (isIP(name) || access.names?.includes(name))) return undefined;
  return [403, 'the inspector does not go by that host name: use the address that it listens on'];
}

export function checkCaller(headers: IncomingHttpHeaders, { token }: Access): Refusal | undefined {
  const { host, origin, authorization = '', 'sec-fetch-site': site = 'none' } = headers;
  // A proxy in front may have added TLS.
  const isOwn = origin === undefined || origin === `http://${host}` || origin === `https://${host}`;
  if (!isOwn || (site !== 'none' && site !== 'same-origin')) {
    return [403, "only the inspector's own page may ask this"];
  }
  if (token === undefined || timingSafeEqual(digest(authorization), digest(`Bearer ${token}`))) {
    return undefined;
  }
  return [401, 'this inspector needs the token that was given as --inspect-token'];
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
