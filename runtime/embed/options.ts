/** Turns the options of `startNode` into a peer's settings, and a peer's errors into its terms. */
import { QuorateError, RefusedError, UnavailableError } from '../client/errors.ts';
import {
  checkSettings,
  type Options,
  type Settings,
  SettingsError,
  unknownSetting,
} from '../settings/settings.ts';
import { ROWS, TABLE } from '../settings/table.ts';
import type { NodeOptions } from './types.ts';

/** Stands in the membership for a peer that has no address. Nothing listens there or dials it. */
export const NOWHERE = 'alone.invalid:1';

const NAMES = [...Object.keys(TABLE), 'address', 'timeoutMs', 'signal'];
const NEEDING_AN_ADDRESS = Object.keys(TABLE).filter((key) => /^(listen|advertise)/.test(key));
const OPTION_OF_FLAG = new Map(ROWS.map(([key, { name }]) => [`--${name}`, key]));

export function settingsOf(options: NodeOptions): Settings {
  if (typeof options !== 'object' || options === null) {
    throw new SettingsError("startNode takes options, such as { dataDir: 'data' }");
  }
  for (const key of Object.keys(options))
    if (!NAMES.includes(key)) throw unknownSetting(key, NAMES);
  const { address, timeoutMs: _, signal: __, ...rest } = options;
  const given = rest as Options;
  return checkSettings({ ...given, logLevel: given.logLevel ?? 'warn', ...place(address, given) });
}

function place(address: string | undefined, given: Options): Options {
  const { peers, join } = given;
  if (address === undefined) {
    if (peers || given.initialCluster || (join && (given.advertisePeer || given.listenPeer)))
      return {};
    const needy = ['join', ...NEEDING_AN_ADDRESS].find((key) => given[key as keyof Options]);
    if (needy) throw new SettingsError(`address is needed with ${needy}, as in 10.0.0.4:2378`);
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
    ? 'The data directory is that of a peer which has no address, and can never be given one. ' +
      'Start it with no address and no peers, or restore a snapshot of it as a new cluster.'
    : text.replace(/(?<![\w/.-])--[a-z-]+/g, (flag) => OPTION_OF_FLAG.get(flag) ?? flag);
  return cause instanceof SettingsError
    ? new RefusedError('bad-request', message)
    : new UnavailableError('peer-failed', message, { cause });
}
