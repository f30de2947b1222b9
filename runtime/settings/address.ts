/** Network addresses, which travel as HOST:PORT text with an IPv6 host in brackets. */
import { isIP } from 'node:net';
import { OperatorError } from '../../actors/host/operator-error.ts';

/** What `net.connect` and `server.listen` take. The host has no brackets. */
export interface Address {
  readonly host: string;
  readonly port: number;
}

export const MAX_PORT = 65535;

const ADDRESS = /^(?:https?:\/\/)?(?:\[(?<ipv6>[^\]]+)\]|(?<name>[\w.-]*)):(?<port>\d+)\/?$/i;

/**
 * Reads HOST:PORT, or a URL as etcd's flags take. With no host it is of this machine. Whoever calls
 * it must heed `asksForTls`.
 */
export function parseAddress(text: string): Address {
  const { ipv6, name, port } = ADDRESS.exec(text.trim())?.groups ?? {};
  const host = ipv6 !== undefined && isIP(ipv6) === 6 ? ipv6 : name;
  if (host === undefined) {
    throw new OperatorError(
      `${JSON.stringify(text)} is not an address: write HOST:PORT, [IPV6]:PORT or http://HOST:PORT`,
    );
  }
  if (Number(port) < 1 || Number(port) > MAX_PORT) {
    throw new OperatorError(`the port in ${JSON.stringify(text)} must be from 1 to ${MAX_PORT}`);
  }
  return { host: host.toLowerCase() || '127.0.0.1', port: Number(port) };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Text becomes its items, and may end with a comma. Anything else stays as it is. */
export function splitList(given: unknown): unknown {
  return typeof given === 'string' ? given.replace(/,\s*$/, '').split(',') : given;
}

/** Those of a setting that says where to listen. */
export function splitAddresses(list: string): string[] {
  return list.split(',');
}

/** The first that other machines could dial, or else the first wildcard, or else the first. */
export function mostReachable(addresses: readonly string[]): string {
  const outward = addresses.filter((each) => !isLoopback(parseAddress(each)));
  const named = outward.find((each) => !isWildcard(parseAddress(each)));
  return named ?? outward[0] ?? (addresses[0] as string);
}

/** Where the peer at this address takes clients, unless it was told otherwise. */
export function defaultClientAddress(peerAddress: string): string {
  const { host, port } = parseAddress(peerAddress);
  return formatAddress({ host, port: port + 1 });
}

/** Whether any address in this text or list is an https:// URL. */
export function asksForTls(given: unknown): boolean {
  return /https:\/\//i.test(String(given));
}

export function asksForPlainText(given: unknown): boolean {
  return /http:\/\//i.test(String(given));
}

/** Those of a list to listen on that have no TLS, although the others have. */
export function plainAddresses(list: string): string[] {
  return asksForTls(list) ? splitAddresses(list).filter(asksForPlainText) : [];
}

/** A name other than localhost may lead anywhere. */
export function isLoopback({ host }: Address): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));
}

export function isWildcard({ host }: Address): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Whether two addresses are sure to be one port of one machine. */
export function isSamePort(a: Address, b: Address): boolean {
  const hostOf = ({ host }: Address): string => (host === 'localhost' ? '127.0.0.1' : host);
  return a.port === b.port && hostOf(a) === hostOf(b);
}
