/**
 * Finds a host's addresses without `getaddrinfo`, wherever that is possible. It runs on libuv's
 * thread pool, two calls at a time for the whole process, and cannot be cancelled: two unanswered
 * names would hold up every other name, half of the disk's threads, and the exit.
 */
import { lookup } from 'node:dns/promises';
import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import {
  addressesInHosts,
  candidatesFor,
  type DnsOptions,
  dnsOptions,
  hasOtherSources,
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

    const options = dnsOptions(resolvConf);
    const dns = sources.dns(options);
    const faults = new Set<string>();
    const cancel = (): void => dns.cancel();
    signal.addEventListener('abort', cancel);
    try {
      for (const candidate of candidatesFor(name, options)) {
        // A later domain may have another host of that name, so silence ends the search.
        if (faults.has('ETIMEOUT') && candidate !== name) continue;
        signal.throwIfAborted();
        const addresses = await askBothFamilies(dns, candidate, faults);
        if (addresses.length > 0) return bestFirst(addresses);
      }
    } finally {
      signal.removeEventListener('abort', cancel);
      // A name server that was passed over may still be being asked.
      cancel();
    }
    signal.throwIfAborted();
    // It will ask the name servers too, and these have just shown that they do not keep it waiting.
    if (hasOtherSources(nsswitch) && !faults.has('ETIMEOUT')) return sources.system(name);
    throw notResolved(
      name,
      [...faults].find((code) => !DENIALS.includes(code)),
    );
  };
}

async function askBothFamilies(
  dns: NameServers,
  name: string,
  faults: Set<string>,
): Promise<string[]> {
  let patience: NodeJS.Timeout | undefined;
  const found = (addresses: string[]): string[] => {
    if (addresses.length > 0) patience ??= setTimeout(() => dns.cancel(), OTHER_FAMILY_MS);
    return addresses;
  };
  const failed = ({ code = 'EUNKNOWN' }: NodeJS.ErrnoException): string[] => {
    faults.add(code);
    return [];
  };
  const queries = [dns.ask(name, 4), dns.ask(name, 6)];
  const answers = await Promise.all(queries.map((query) => query.then(found, failed)));
  clearTimeout(patience);
  return answers.flat();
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
  const local = [...v6, ...v4].filter((address) => own.includes(address));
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
