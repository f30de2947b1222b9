/**
 * Finds a host's addresses without `getaddrinfo`, wherever that is possible. It runs on libuv's
 * thread pool, two calls at a time for the whole process, and cannot be cancelled: two unanswered
 * names would hold up every other name, half of the disk's threads, and the exit.
 */
import { getDefaultResultOrder } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import {
  addressesInHosts,
  candidatesFor,
  type DnsOptions,
  dnsOptions,
  hostSources,
  ownsName,
  type ResolverFiles,
  readResolverFiles,
} from './configuration.ts';
import { DENIALS, type NameServers, nameServers } from './name-servers.ts';

/** Some name servers never answer for one of the two families. */
const OTHER_FAMILY_MS = 1000;

/** Gives at least one address, best first. It fails with ENOTFOUND, or else with EAI_AGAIN. */
export type Resolve = (name: string, signal: AbortSignal) => Promise<string[]>;

export interface NameSources {
  files(): ResolverFiles;
  dns(options: DnsOptions): NameServers;
  /** `getaddrinfo`. */
  system(name: string): Promise<string[]>;
}

const SOURCES: NameSources = {
  files: readResolverFiles,
  dns: nameServers,
  system: async (name) => (await lookup(name, { all: true })).map(({ address }) => address),
};

/** Other systems keep their rules where only their own library can read them. */
export const resolveHost: Resolve =
  process.platform === 'linux' ? resolverOver(SOURCES) : SOURCES.system;

export function resolverOver(sources: NameSources): Resolve {
  return async (name, signal) => {
    // The C library reads 127.1 as an address, and asks nobody.
    if (/^[\d.]+$/.test(name)) return sources.system(name);
    const { hosts, resolvConf, nsswitch } = sources.files();
    const listed = addressesInHosts(hosts, name);
    if (listed.length > 0) return bestFirst(listed);
    if (/(^|\.)localhost\.?$/i.test(name)) return bestFirst(['127.0.0.1', '::1']);
    const order = hostSources(nsswitch);
    const ownerAt = order.findIndex((source) => ownsName(source, name));
    if (ownerAt >= 0 && !order.slice(0, ownerAt).includes('dns')) return sources.system(name);

    const options = dnsOptions(resolvConf);
    const dns = sources.dns(options);
    const faults = new Set<string>();
    const cancel = (): void => dns.cancel();
    signal.addEventListener('abort', cancel);
    try {
      // A later domain may have another host of that name, so a silent domain ends the search.
      let isDomainSilent = false;
      for (const candidate of candidatesFor(name, options)) {
        if (isDomainSilent && candidate !== name) continue;
        signal.throwIfAborted();
        const { addresses, codes } = await askBothFamilies(dns, candidate);
        if (addresses.length > 0) return bestFirst(addresses);
        for (const code of codes) faults.add(code);
        isDomainSilent ||= candidate !== name && codes.includes('ETIMEOUT');
      }
    } finally {
      signal.removeEventListener('abort', cancel);
      // A name server that was passed over may still be being asked.
      cancel();
    }
    signal.throwIfAborted();
    const hasOtherSources = order.some((source) => source !== 'files' && source !== 'dns');
    // It will ask the name servers too, so their silence is worth waiting out only for an owner.
    if (faults.has('ETIMEOUT') ? ownerAt >= 0 : hasOtherSources) return sources.system(name);
    throw notResolved(
      name,
      [...faults].find((code) => !DENIALS.includes(code)),
    );
  };
}

/** `codes` says why a family has no address. */
async function askBothFamilies(
  dns: NameServers,
  name: string,
): Promise<{ addresses: string[]; codes: string[] }> {
  const codes: string[] = [];
  let patience: NodeJS.Timeout | undefined;
  const hurry = (): void => {
    patience ??= setTimeout(() => dns.cancel(), OTHER_FAMILY_MS);
  };
  const ask = (family: 4 | 6): Promise<string[]> =>
    dns.ask(name, family).then(
      (addresses) => {
        if (addresses.length > 0) hurry();
        return addresses;
      },
      ({ code = 'EUNKNOWN' }: NodeJS.ErrnoException) => {
        // That denies the name in every family, but some servers say it of any IPv6 question.
        if (code === 'ENOTFOUND' && family === 4) hurry();
        if (code !== 'ECANCELLED') codes.push(code);
        return [];
      },
    );
  const answers = await Promise.all([ask(4), ask(6)]);
  clearTimeout(patience);
  return { addresses: answers.flat(), codes };
}

function notResolved(name: string, fault: string | undefined): Error {
  const [code, cause] = fault
    ? ['EAI_AGAIN', `the name servers gave no answer (${fault})`]
    : ['ENOTFOUND', 'there is no such host'];
  return Object.assign(new Error(`cannot look up ${name}: ${cause}`), { code });
}

/**
 * This machine's own addresses lead, IPv6 before IPv4 as in the C library, since a listener takes
 * the first. Other IPv6 addresses come last, and are left out if there is no way to reach them.
 */
function bestFirst(addresses: string[]): string[] {
  if (addresses.length === 1) return addresses;
  const own = ownAddresses();
  const hasIPv6 = own.some((address) => !isIPv4(address) && !/^(::1$|fe80:)/.test(address));
  const v4 = addresses.filter((address) => isIPv4(address));
  const v6 = addresses.filter((address) => !isIPv4(address));
  const preferred = getDefaultResultOrder() === 'ipv4first' ? [...v4, ...v6] : [...v6, ...v4];
  const local = preferred.filter((address) => own.includes(address));
  return [...new Set([...local, ...v4, ...(hasIPv6 || v4.length === 0 ? v6 : [])])];
}

function ownAddresses(): string[] {
  try {
    return Object.values(networkInterfaces()).flatMap((list = []) => list.map((it) => it.address));
  } catch {
    // A sandbox may forbid the question.
    return [];
  }
}
