/** What the system's files say about finding a host: hosts(5), resolv.conf(5) and nsswitch.conf(5). */
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { readSystemFile } from '../system-file.ts';

/** The text of each file, which is empty if there is none. */
export interface ResolverFiles {
  readonly hosts: string;
  readonly resolvConf: string;
  readonly nsswitch: string;
}

export interface DnsOptions {
  readonly search: readonly string[];
  /** A name with this many dots is tried as it stands before the search domains. */
  readonly ndots: number;
  readonly timeoutMs: number;
  readonly attempts: number;
}

/** Read for each lookup, so that an edit holds at once. */
export function readResolverFiles(): ResolverFiles {
  const { LOCALDOMAIN, RES_OPTIONS = '' } = process.env;
  const [, ...ownDomain] = hostname().split('.');
  return {
    hosts: readSystemFile('/etc/hosts'),
    // Later lines override earlier ones.
    resolvConf: [
      `search ${ownDomain.join('.')}`,
      readSystemFile('/etc/resolv.conf'),
      LOCALDOMAIN === undefined ? '' : `search ${LOCALDOMAIN}`,
      `options ${RES_OPTIONS}`,
    ].join('\n'),
    nsswitch: readSystemFile('/etc/nsswitch.conf'),
  };
}

export function addressesInHosts(hosts: string, name: string): string[] {
  const wanted = name.toLowerCase().replace(/\.$/, '');
  // A file that blocks advertisers has a hundred thousand lines, so few are taken apart.
  const lines = hosts.toLowerCase().split('\n');
  return lines
    .filter((line) => line.includes(wanted))
    .map(wordsOf)
    .flatMap(([address = '', ...names]) =>
      isIP(address) && names.includes(wanted) ? address : [],
    );
}

export function dnsOptions(resolvConf: string): DnsOptions {
  let search: string[] = [];
  const numbers = new Map<string, number>();
  for (const [keyword, ...values] of resolvConf.split('\n').map(wordsOf)) {
    if (keyword === 'search' || keyword === 'domain') search = values;
    if (keyword !== 'options') continue;
    for (const value of values) {
      const [, option, number] = /^(\w+):(\d+)$/.exec(value) ?? [];
      if (option) numbers.set(option, Number(number));
    }
  }
  const within = (option: string, fallback: number, min: number, max: number): number =>
    Math.max(min, Math.min(numbers.get(option) ?? fallback, max));
  return {
    search: search.map((domain) => domain.replace(/\.$/, '')).filter(Boolean),
    ndots: within('ndots', 1, 0, 15),
    timeoutMs: 1000 * within('timeout', 5, 1, 30),
    attempts: within('attempts', 2, 1, 5),
  };
}

/** The names to ask DNS for, in order. */
export function candidatesFor(name: string, { search, ndots }: DnsOptions): string[] {
  if (name.endsWith('.')) return [name];
  const qualified = search.map((domain) => `${name}.${domain}`);
  return name.split('.').length > ndots ? [name, ...qualified] : [...qualified, name];
}

/** Where hosts come from, in order. Only the C library can ask any but `files` and `dns`. */
export function hostSources(nsswitch: string): string[] {
  const [, sources = ''] = /^\s*hosts:(.*)$/m.exec(nsswitch) ?? [];
  return wordsOf(sources.replace(/\[.*?\]/g, ' '));
}

/** Whether the source is made for this name, and so answers for it with no name server. */
export function ownsName(source: string, name: string): boolean {
  const host = name.toLowerCase().replace(/\.$/, '');
  if (source.startsWith('mdns')) return /^[^.]+\.local$/.test(host);
  return (source === 'myhostname' || source === 'resolve') && host === hostname().toLowerCase();
}

function wordsOf(line: string): string[] {
  return line.replace(/[#;].*/, '').match(/\S+/g) ?? [];
}
