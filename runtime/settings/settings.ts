/** The one place where settings are checked, wherever they come from. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import {
  asksForPlainText,
  asksForTls,
  defaultClientAddress,
  formatAddress,
  isLoopback,
  isSamePort,
  isWildcard,
  MAX_PORT,
  mostReachable,
  parseAddress,
  plainAddresses,
  splitAddresses,
} from './address.ts';
import { clusterSettingsOf } from './cluster.ts';
import { fromEtcdTerms } from './etcd-terms.ts';
import { suggest } from './suggest.ts';
import { type Key, ROWS, TABLE } from './table.ts';
import { type Given, type Options, type Settings, SettingsError, type Source } from './types.ts';
import { advertisedAddress } from './values.ts';

export { type Options, type Settings, SettingsError, type Source };

/** Checks a plain object whose keys are those of `Settings`, and fills in the defaults. */
export function checkSettings(values: Source['values'], label: Source['label'] = String): Settings {
  for (const key of Object.keys(values)) {
    if (!Object.hasOwn(TABLE, key)) throw unknownSetting(key, Object.keys(TABLE));
  }
  return mergeSettings([{ values, label }]);
}

export function unknownSetting(name: string, known: string[], where = ''): SettingsError {
  const meant = suggest(name, known);
  const remedy = meant ? `Did you mean "${meant}"?` : `The settings are ${known.join(', ')}.`;
  return new SettingsError(`unknown setting ${JSON.stringify(name)}${where}. ${remedy}`);
}

/** An address loses its scheme as it is read, and https:// must not come to mean plain TCP. */
const HTTPS_NEEDS: readonly (readonly [Key, Key])[] = [
  ['peers', 'peerCertFile'],
  ['initialCluster', 'peerCertFile'],
  ['listenPeer', 'peerCertFile'],
  ['advertisePeer', 'peerCertFile'],
  ['join', 'certFile'],
  ['listenClient', 'certFile'],
  ['advertiseClient', 'certFile'],
  ['listenMetrics', 'certFile'],
];

/** The first source that has a setting decides it. A missing one is named as the first would. */
export function mergeSettings(sources: readonly [Source, ...Source[]]): Settings {
  const sourceOf = (key: Key): Source =>
    sources.find(({ values }) => values[key] !== undefined) ?? sources[0];
  const label = (key: Key): string => sourceOf(key).label(key);
  const values: Partial<Record<Key, unknown>> = {};
  for (const [key, row] of ROWS) {
    const { [key]: given = row.default } = sourceOf(key).values;
    try {
      if (given !== undefined) values[key] = row.kind.parse(given);
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      throw new SettingsError(`${label(key)}: ${error.message}`);
    }
  }
  const settings = complete(fromEtcdTerms(values as Given, label), label);
  for (const listenPeer of splitAddresses(settings.listenPeer)) {
    for (const listenClient of splitAddresses(settings.listenClient)) {
      checkPorts({ ...settings, listenPeer, listenClient }, label);
    }
  }
  const advertised = sourceOf('advertiseClient').values.advertiseClient;
  const isMixed = plainAddresses(settings.listenClient).length > 0;
  if (isMixed && asksForPlainText(advertised) && !asksForTls(advertised)) {
    throw new SettingsError(
      `${label('advertiseClient')} has no https:// address: a member with TLS advertises one that has it`,
    );
  }
  checkInspector(settings, label);
  checkRetention(settings, label);
  for (const [key, needed] of HTTPS_NEEDS) {
    if (settings[needed] || !asksForTls(sourceOf(key).values[key])) continue;
    throw new SettingsError(`${label(key)} has an https:// address, which needs ${label(needed)}`);
  }
  return settings;
}

/** Applies the rules and defaults that involve more than one setting. */
function complete(given: Given, label: Source['label']): Settings {
  if (given.forceNewCluster) checkForce(given, label);
  const { id, own } =
    (given.join || given.initialCluster) && !given.peers
      ? placeJoiner(given, label)
      : placeFounder(given, label);
  if (given.durability === 'disk' && given.dataDir === undefined) {
    throw new SettingsError(
      `${label('dataDir')} is needed: name a directory for this peer's data, or set ${label('durability')} to memory`,
    );
  }
  if (given.listenClient === undefined && parseAddress(own).port === MAX_PORT) {
    throw new SettingsError(
      `there is no port above ${own} for clients: set ${label('listenClient')}`,
    );
  }
  const { listenPeer = own, listenClient = defaultClientAddress(own) } = given;
  const client = parseAddress(given.advertiseClient ?? advertisedAddress.parse(listenClient));
  // etcd takes a wildcard here, and many of its examples give one.
  if (given.advertiseClient && isWildcard(client) && !given.initialCluster) {
    throw new SettingsError(
      `${label('advertiseClient')}: expected an address that others can reach, but got "${given.advertiseClient}"`,
    );
  }
  const { host } = isWildcard(client) ? parseAddress(own) : client;
  const advertiseClient = formatAddress({ host, port: client.port });
  return { ...given, id, advertisePeer: own, listenPeer, listenClient, advertiseClient };
}

function checkForce({ id = 0, peers, durability }: Options, label: Source['label']): void {
  const flag = label('forceNewCluster');
  if (durability === 'memory') {
    throw new SettingsError(`${flag} needs a data directory, and ${label('durability')} is memory`);
  }
  if (peers?.length !== 1 || id !== 0) {
    throw new SettingsError(
      `${flag} founds a cluster of one: give ${label('peers')} this peer's address alone, and leave ${label('id')} out or make it 0`,
    );
  }
}

type Place = { readonly id: number | undefined; readonly own: string };

function placeFounder(given: Options, label: Source['label']): Place {
  const { peers } = given;
  if (peers === undefined) {
    throw new SettingsError(
      `${label('peers')} is needed: list every peer's address, as in 127.0.0.1:2378,127.0.0.1:2380,127.0.0.1:2382`,
    );
  }
  const wildcard = peers.find((peer) => isWildcard(parseAddress(peer)));
  if (wildcard !== undefined) {
    throw new SettingsError(
      `${label('peers')}: no peer can be reached at ${wildcard}. Give its real address; to listen on every interface, set ${label('listenPeer')}`,
    );
  }
  const id = given.id ?? (peers.length === 1 ? 0 : undefined);
  const own = id === undefined ? undefined : peers[id];
  if (id === undefined || own === undefined) {
    throw new SettingsError(
      `${label('id')} must give this peer's place in ${label('peers')}, from 0 to ${peers.length - 1}`,
    );
  }
  return { id, own: given.advertisePeer ?? own };
}

/** The cluster chooses its seat. */
function placeJoiner({ advertisePeer, listenPeer }: Options, label: Source['label']): Place {
  const own = advertisePeer ?? (listenPeer && mostReachable(splitAddresses(listenPeer)));
  if (own !== undefined && !isWildcard(parseAddress(own))) return { id: undefined, own };
  throw new SettingsError(
    `${label('advertisePeer')} is needed with ${label('join')}: say where the other peers will reach this one, as in 10.0.0.4:2378`,
  );
}

function checkRetention(settings: Settings, label: Source['label']): void {
  try {
    clusterSettingsOf(settings);
  } catch (error) {
    if (!(error instanceof OperatorError)) throw error;
    throw new SettingsError(`${label('autoCompactionRetention')}: ${error.message}`);
  }
}

function checkInspector({ inspect = 'off', inspectToken }: Settings, label: Source['label']): void {
  if (inspect === 'off' || inspectToken !== undefined || isLoopback(parseAddress(inspect))) return;
  throw new SettingsError(
    `${label('inspect')}: other machines could reach ${inspect}. Set ${label('inspectToken')}, or use a loopback address`,
  );
}

function checkPorts(
  { id, peers = [], advertisePeer, listenPeer, listenClient }: Settings,
  label: Source['label'],
): void {
  const client = parseAddress(listenClient);
  const own = parseAddress(listenPeer);
  const overlaps = client.port === own.port && (isWildcard(client) || isWildcard(own));
  const host = isWildcard(client) ? parseAddress(advertisePeer).host : client.host;
  const isOwn = overlaps || isSamePort(client, own);
  const seat = isOwn
    ? id
    : peers.findIndex((peer) => isSamePort(parseAddress(peer), { host, port: client.port }));
  if (seat !== -1) {
    throw new SettingsError(
      `the client port ${listenClient} is also the peer port of ${seat === undefined ? 'this peer' : `peer ${seat}`}. Leave a free port above each peer's (2378, 2380, 2382), or choose another with ${label('listenClient')}`,
    );
  }
}
