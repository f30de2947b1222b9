/** Gathers a peer's settings from its flags, its variables, etcd's and its file, in that precedence. */

import { isLoopback, isWildcard, parseAddress, splitList } from './address.ts';
import { ETCD_FLAGS, SHARED_FLAGS } from './etcd-flags.ts';
import { type Place, readSettingsFile } from './file.ts';
import { absolutePath } from './paths.ts';
import {
  mergeSettings,
  type Options,
  type Settings,
  SettingsError,
  type Source,
} from './settings.ts';
import { suggest } from './suggest.ts';
import { type Key, ROWS, TABLE, VARIABLE_PREFIX, variableOf } from './table.ts';
import { boolean } from './values.ts';

export const CONFIG_FILE = 'config-file';
export const ETCD_ENV = 'etcd-env';
const ETCD_PREFIX = 'ETCD_';
const ETCD_NAMES = [...SHARED_FLAGS, ...ETCD_FLAGS.keys(), CONFIG_FILE];
/** Those from which etcd learns who the members are. */
const MEMBER_SOURCES = ['initial-cluster', 'discovery', 'discovery-srv', CONFIG_FILE];

/** Client commands read these, and may well share a shell with a peer. */
const CLIENT_NAMES = ['endpoints', 'command-timeout'];

type Texts = Readonly<Record<string, string | undefined>>;
type Warn = (message: string) => void;

/** `flags` are keyed by their names, without the leading dashes. */
export function loadSettings(
  flags: Texts,
  environment: Texts,
  defaults: Options = {},
  warn: Warn = () => {},
): Settings {
  const ofFlags: Place = { read: (name) => flags[name], spell: (name) => `--${name}` };
  // An empty variable counts as unset, as shells and unit files expect.
  const variables: Place = {
    read: (name) => (!ETCD_FLAGS.has(name) && environment[variableOf(name)]) || undefined,
    spell: variableOf,
  };
  const places = [ofFlags, variables];
  if (asksForEtcdVariables(places)) places.push(etcdVariables(environment, warn));
  else checkUnreadVariables(places, environment, warn);
  const file = placeOf(places, CONFIG_FILE)?.read(CONFIG_FILE) as string | undefined;
  if (file !== undefined)
    places.push(readSettingsFile(file.startsWith('~') ? absolutePath(file) : file));
  judgeEtcdFlags(places, warn);

  const settings = mergeSettings([
    sourceOf(ofFlags),
    ...places.slice(1).map(sourceOf),
    { values: defaults, label: (key) => `--${TABLE[key].name}` },
  ]);
  warnOfDifferences(settings, places, warn);
  return settings;
}

/**
 * For a restore, which founds a cluster whatever state a member's file gives, and opens no port,
 * so that its https:// addresses need no certificates.
 */
export function loadFounding(
  flags: Texts,
  environment: Texts,
): Pick<Settings, 'id' | 'peers' | 'dataDir' | 'clusterToken'> {
  const plain = { ...flags, 'initial-cluster-state': 'new' } as Record<string, string | undefined>;
  for (const { name } of [TABLE.peers, TABLE.initialCluster, TABLE.advertisePeer]) {
    plain[name] = flags[name]?.replace(/https:\/\//gi, '');
  }
  // With such a list, the port above a member's need not be free for clients.
  const defaults = flags['initial-cluster'] ? { listenClient: 'unused.invalid:1' } : {};
  return loadSettings(plain, environment, defaults);
}

function placeOf(places: readonly Place[], name: string): Place | undefined {
  return places.find(({ read }) => read(name) !== undefined);
}

function sourceOf({ read, spell }: Place): Source {
  return {
    values: Object.fromEntries(ROWS.map(([key, { name }]) => [key, read(name)])),
    label: (key) => spell(TABLE[key].name),
  };
}

/**
 * etcd's unit files give some settings as flags and the rest as variables. To overlook those that
 * name the other members would have each host found a cluster of its own.
 */
function checkUnreadVariables(places: readonly Place[], environment: Texts, warn: Warn): void {
  const isGiven = (name: string): boolean => placeOf(places, name) !== undefined;
  // etcd too reads no variable once it has a file.
  if (['peers', 'join', CONFIG_FILE, ETCD_ENV].some(isGiven)) return;
  const { read, spell } = etcdVariables(environment, () => {});
  const unread = ETCD_NAMES.filter((name) => read(name) !== undefined && !isGiven(name));
  const decisive = unread.find((name) =>
    name === 'initial-cluster-state'
      ? read(name) !== 'new'
      : MEMBER_SOURCES.includes(name) && !isGiven('initial-cluster'),
  );
  if (decisive)
    throw new SettingsError(`${spell(decisive)} is set: to read it, give --${ETCD_ENV}`);
  if (unread.length === 0) return;
  warn(`ignoring ${unread.map(spell).join(', ')}: to read such variables, give --${ETCD_ENV}`);
}

function asksForEtcdVariables(places: readonly Place[]): boolean {
  const place = placeOf(places, ETCD_ENV);
  try {
    return place !== undefined && boolean.parse(place.read(ETCD_ENV));
  } catch (error) {
    throw new SettingsError(`${place?.spell(ETCD_ENV)}: ${(error as Error).message}`);
  }
}

function etcdVariables(environment: Texts, warn: Warn): Place {
  const spell = (name: string): string => variableOf(name).replace(VARIABLE_PREFIX, ETCD_PREFIX);
  const known = ETCD_NAMES.map(spell);
  for (const variable of Object.keys(environment)) {
    if (!variable.startsWith(ETCD_PREFIX) || known.includes(variable)) continue;
    warn(`ignoring ${variable}: it is no setting of etcd's`);
  }
  const read = (name: string): string | undefined =>
    (known.includes(spell(name)) && environment[spell(name)]) || undefined;
  return { read, spell };
}

/** Names every refused flag at once, so that a long command line takes one round of edits. */
function judgeEtcdFlags(places: readonly Place[], warn: Warn): void {
  const refusals: string[] = [];
  for (const [name, { reason, accepted }] of ETCD_FLAGS) {
    const place = placeOf(places, name);
    const value = String(place?.read(name));
    if (!place || value === '') continue;
    if (!accepted) warn(`ignoring ${place.spell(name)}: ${reason}`);
    else if (!accepted.test(value)) refusals.push(`cannot honour ${place.spell(name)}: ${reason}`);
  }
  if (refusals.length > 0) throw new SettingsError(refusals.join('\n'));
}

/** Of the flags that we share with etcd, and that do less here than they seem to. */
function warnOfDifferences(settings: Settings, places: readonly Place[], warn: Warn): void {
  const given = (key: Key, say: (label: string, value: string) => unknown): void => {
    const { name } = TABLE[key];
    const place = placeOf(places, name);
    if (place) say(place.spell(name), String(place.read(name)));
  };
  const { advertiseClient, initialCluster, trim } = settings;
  given('advertiseClient', (label, value) => {
    const others = (splitList(value) as string[])
      .map(parseAddress)
      .filter((each) => !isLoopback(each));
    if (others.length < 2 && !others.some(isWildcard)) return;
    warn(
      `${label}: a member advertises one address that others can reach, here ${advertiseClient}`,
    );
  });
  given('snapshotCount', (label) => {
    if (!initialCluster || trim === 'periodic') return;
    warn(`ignoring ${label}: the log is trimmed without snapshots, unless --trim is periodic`);
  });
}

/**
 * Refuses a misspelt variable, and returns those that resemble no setting. They are no error,
 * because Kubernetes sets QUORATE_PORT and others beside any service named quorate.
 */
export function checkVariables(environment: Texts): string[] {
  const names = [...ROWS.map(([, { name }]) => name), CONFIG_FILE, ETCD_ENV, ...CLIENT_NAMES];
  const known = names.map(variableOf);
  const strangers = Object.keys(environment).filter(
    (variable) => variable.startsWith(VARIABLE_PREFIX) && !known.includes(variable),
  );
  for (const variable of strangers) {
    const meant = suggest(variable.slice(VARIABLE_PREFIX.length), names);
    if (meant !== undefined) {
      throw new SettingsError(`unknown variable ${variable}. Did you mean ${variableOf(meant)}?`);
    }
  }
  return strangers;
}
