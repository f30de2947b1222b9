/** What a peer's settings say of TLS. Settings hold only paths: each thread reads the files itself. */
import type { MutualTls, Tls } from '../../transport/tls.ts';
import type { Logger } from '../logger.ts';
import { type Access, splitLogin } from './access.ts';
import { isLoopback, parseAddress, plainAddresses, splitAddresses } from './address.ts';
import { followCertificates, type Given, readCertificates } from './certificates.ts';
import { cipherListOf, offeredOf } from './cipher-suites.ts';
import { type Settings, SettingsError } from './settings.ts';
import { type Key, TABLE, variableOf } from './table.ts';

/** What must be given for each of these to mean anything. */
const NEEDS: readonly (readonly [Key, Key])[] = [
  ['trustedCaFile', 'certFile'],
  ['clientCertAuth', 'trustedCaFile'],
  ['peerCertFile', 'peerTrustedCaFile'],
  ['peerTrustedCaFile', 'peerCertFile'],
  ['peerClientCertAuth', 'peerCertFile'],
  ['peerCertAllowedCn', 'peerCertFile'],
];

/** Runs before a peer touches its data or its cluster. Returns what the operator should be told. */
export function checkSecurity(settings: Settings): string[] {
  for (const [key, needed] of NEEDS) {
    if (settings[key] && !settings[needed]) {
      throw new SettingsError(`${flagOf(key)} needs ${flagOf(needed)} too`);
    }
  }
  if (settings.peerCertFile && settings.peerClientCertAuth === false) {
    const flag = flagOf('peerClientCertAuth');
    throw new SettingsError(`${flag} cannot be false: TLS between peers is always mutual`);
  }
  const mayJoin = settings.join || settings.replace || settings.initialClusterState === 'existing';
  if (mayJoin && settings.user && !accessOf(settings).login) {
    throw new SettingsError(`${flagOf('user')} needs a password: set ${variableOf('password')}`);
  }
  checkVersions(settings);
  const ofClients = clientPortTls(settings);
  const ofPeers = peerTls(settings);
  if (!ofClients) checkExposure(settings, 'listenClient', ['certFile', 'keyFile']);
  if (!ofPeers) {
    checkExposure(settings, 'listenPeer', ['peerCertFile', 'peerKeyFile', 'peerTrustedCaFile']);
  }
  const warnings = checkPlainAddresses(settings);
  if (!ofPeers || ofPeers.allowedNames || ofPeers.ca !== ofClients?.ca) return warnings;
  return [
    ...warnings,
    "One authority signs for clients and for peers, so a client's certificate opens the peer port. " +
      `Use two, or set ${flagOf('peerCertAllowedCn')}.`,
  ];
}

function checkVersions({ tlsMinVersion, tlsMaxVersion, cipherSuites = [] }: Settings): void {
  if (tlsMaxVersion !== 'TLS1.2') return;
  if (tlsMinVersion === 'TLS1.3') {
    throw new SettingsError(`${flagOf('tlsMinVersion')} is above ${flagOf('tlsMaxVersion')}`);
  }
  if (cipherSuites.length > 0 && offeredOf(cipherSuites).length === 0) {
    throw new SettingsError(
      `${flagOf('cipherSuites')} leaves nothing for TLS 1.2: add a suite, or drop ${flagOf('tlsMaxVersion')}`,
    );
  }
}

/** Of the http:// addresses in a list that also has https:// ones. */
function checkPlainAddresses({ listenClient, insecure, trustedCaFile }: Settings): string[] {
  const plain = plainAddresses(listenClient);
  const exposed = plain.find((each) => !isLoopback(parseAddress(each)));
  if (exposed !== undefined && !insecure) throw exposure('clients', exposed, 'an https:// address');
  if (!trustedCaFile) return [];
  return plain.map(
    (url) => `Clients of ${url} need no certificate, in spite of ${flagOf('trustedCaFile')}.`,
  );
}

/** With a logger, this and `peerTls` follow their files as those are renewed. */
export function clientPortTls(settings: Partial<Settings>, logger?: Logger): Tls | undefined {
  const tls = read(settings, 'trustedCaFile', 'certFile', 'keyFile', logger);
  return tls.cert === undefined ? undefined : tls;
}

export function peerTls(settings: Settings, logger?: Logger): MutualTls | undefined {
  const tls = read(settings, 'peerTrustedCaFile', 'peerCertFile', 'peerKeyFile', logger);
  const { ca, cert, key } = tls;
  if (!ca || !cert || !key) return undefined;
  const allowedNames = settings.peerCertAllowedCn
    ?.split(',')
    .map((name) => name.trim())
    .filter(Boolean);
  return { ...tls, ca, cert, key, allowedNames };
}

/** How this peer calls the other members' client ports, to join or to be replaced. */
export function accessOf(settings: Partial<Settings>): Access {
  const ca = settings.cacert ? 'cacert' : 'trustedCaFile';
  const tls =
    settings.cert || settings.key
      ? read(settings, ca, 'cert', 'key')
      : read(settings, ca, 'certFile', 'keyFile');
  const { user, password } = splitLogin(settings.user, settings.password);
  return {
    tls: tls.ca || tls.cert ? tls : undefined,
    login: user && password !== undefined ? { user, password } : undefined,
  };
}

function read(settings: Partial<Settings>, ca: Key, cert: Key, key: Key, logger?: Logger): Tls {
  const given = (name: Key): Given => [flagOf(name), settings[name] as string | undefined];
  const files = { ca: given(ca), cert: given(cert), key: given(key) };
  const first = readCertificates(files);
  const tls = {
    ...first,
    ciphers: cipherListOf(settings.cipherSuites),
    minVersion: settings.tlsMinVersion === 'TLS1.3' ? 'TLSv1.3' : undefined,
    maxVersion: settings.tlsMaxVersion === 'TLS1.2' ? 'TLSv1.2' : undefined,
  } as const;
  return logger ? { ...tls, latest: followCertificates(files, first, logger) } : tls;
}

function checkExposure(settings: Settings, port: 'listenClient' | 'listenPeer', keys: Key[]): void {
  const exposed = splitAddresses(settings[port]).find((each) => !isLoopback(parseAddress(each)));
  if (settings.insecure || exposed === undefined) return;
  throw exposure(port === 'listenPeer' ? 'peers' : 'clients', exposed, keys.map(flagOf).join(', '));
}

function exposure(whom: string, address: string, remedy: string): SettingsError {
  return new SettingsError(
    `this peer would listen for ${whom} on ${address} ` +
      'with no TLS, where whoever can reach it can read and change everything. ' +
      `Give ${remedy}; or ${flagOf('insecure')}, if the network is trusted`,
  );
}

function flagOf(key: Key): string {
  return `--${TABLE[key].name}`;
}
