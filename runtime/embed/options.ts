/** Turns the options of `startNode` into a peer's settings, and a peer's errors into its terms. */
import { QuorateError, RefusedError, UnavailableError } from '../client/errors.ts';
import {
  checkSettings,
  type Settings,
  SettingsError,
  type Source,
  unknownSetting,
} from '../settings/settings.ts';
import { type Key, keyNamed, optionOf, ROWS, TABLE } from '../settings/table.ts';
import type { NodeOptions } from './types.ts';

/** Stands in the membership for a peer that has no address. Nothing listens there or dials it. */
export const NOWHERE = 'alone.invalid:1';

const OWN_OPTIONS = ['address', 'timeoutMs', 'signal'];
const NEEDING_AN_ADDRESS = ROWS.map(([key]) => key).filter((key) =>
  /^(listen|advertise)/.test(key),
);
const OPTION_OF_FLAG = new Map(ROWS.map(([, { name }]) => [`--${name}`, optionOf(name)]));

type Values = Source['values'];

export function settingsOf(options: NodeOptions): Settings {
  if (typeof options !== 'object' || options === null) {
    throw new SettingsError("startNode takes options, such as { dataDir: 'data' }");
  }
  const given: Partial<Record<Key, unknown>> = {};
  const names = new Map<Key, string>();
  for (const [name, value] of Object.entries(options)) {
    if (OWN_OPTIONS.includes(name)) continue;
    const key = keyNamed(name);
    if (!key) throw unknownSetting(name, [...OPTION_OF_FLAG.values(), ...OWN_OPTIONS]);
    if (value === undefined) continue;
    if (names.has(key)) {
      throw new SettingsError(`${names.get(key)} and ${name} are one setting: remove one`);
    }
    names.set(key, name);
    given[key] = value;
  }
  const label = (key: Key): string => names.get(key) ?? optionOf(TABLE[key].name);
  return checkSettings(
    { logLevel: 'warn', ...given, ...place(options.address, given, label) },
    label,
  );
}

function place(address: string | undefined, given: Values, label: Source['label']): Values {
  const { peers, join } = given;
  if (address === undefined) {
    const isAmongOthers = peers && named('peers', () => TABLE.peers.kind.parse(peers)).length > 1;
    if (isAmongOthers && given.id === undefined && !join && !given.initialCluster) {
      throw new SettingsError('address is needed with peers: say which of them this one is');
    }
    if (peers || given.initialCluster || (join && (given.advertisePeer || given.listenPeer)))
      return {};
    const needy = ['join' as const, ...NEEDING_AN_ADDRESS].find((key) => given[key]);
    if (needy)
      throw new SettingsError(`address is needed with ${label(needy)}, as in 10.0.0.4:2378`);
    // It opens no port, so there is none to secure.
    return { peers: [NOWHERE], insecure: true };
  }
  const own = named('address', () => TABLE.advertisePeer.kind.parse(address));
  if (!peers) return join ? { advertisePeer: address } : { peers: [address] };
  const id = given.id ?? named('peers', () => TABLE.peers.kind.parse(peers)).indexOf(own);
  if (id === -1) throw new SettingsError(`address must be one of peers, and ${own} is not`);
  return { id, advertisePeer: address };
}

function named<Value>(name: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw new SettingsError(`${name}: ${(error as Error).message}`);
  }
}

/** The peer's own messages name flags. */
export function explain(cause: unknown): QuorateError {
  if (cause instanceof QuorateError) return cause;
  const text = cause instanceof Error ? cause.message : String(cause);
  const message = text.includes(`--peers ${NOWHERE}`)
    ? 'The data directory is that of a peer which has no address. Start it with none, or found a ' +
      'new cluster on its data: give address and forceNewCluster, and no peers.'
    : text.replace(/(?<![\w/.-])--[a-z-]+/g, (flag) => OPTION_OF_FLAG.get(flag) ?? flag);
  return cause instanceof SettingsError
    ? new RefusedError('bad-request', message)
    : new UnavailableError('peer-failed', message, { cause });
}
