/** Checks bounds that come from a user. A slip would otherwise shrink the search without a word. */
import { inspect } from 'node:util';
import { ROLE_NAMES } from '../../machines/paxos/roles.ts';
import { isRecord } from '../../transport/checks.ts';
import { REMOTE_TYPES } from '../../transport/envelope.ts';
import { hintFor, suggest } from '../settings/suggest.ts';
import { SettingsError } from '../settings/types.ts';
import { type Bounds, isChange, PEER_NAMES } from './bounds.ts';

/** A peer's requests are bits of one number. */
const MAX_REQUESTS = 16;
const MAX_ALLOWANCE = 1000;
const MAX_ITEMS = 10_000;

/** `peers` are the names that the bounds may use. */
type Check = (value: unknown, place: string, peers: readonly string[]) => void;

function refuse(problem: string): never {
  throw new SettingsError(`wrong bounds: ${problem}`);
}

const accepting =
  (expected: string, isValid: (value: unknown, peers: readonly string[]) => boolean): Check =>
  (value, place, peers) => {
    if (!isValid(value, peers)) refuse(`${place} must be ${expected}, but is ${inspect(value)}`);
  };
const whole = (least: number, most: number): Check =>
  accepting(
    `a whole number from ${least} to ${most}`,
    (value) => Number.isInteger(value) && Number(value) >= least && Number(value) <= most,
  );
const textThat = (expected: string, isValid: (text: string, peers: readonly string[]) => boolean) =>
  accepting(expected, (value, peers) => typeof value === 'string' && isValid(value, peers));
const matching = (expected: string, pattern: RegExp): Check =>
  textThat(expected, (text) => pattern.test(text));

const listOf =
  (check: Check, most = MAX_ITEMS): Check =>
  (value, place, peers) => {
    const isList = (it: unknown): boolean => Array.isArray(it) && it.length <= most;
    accepting(`a list, of ${most} at most`, isList)(value, place, peers);
    for (const item of value as unknown[]) check(item, `each of ${place}`, peers);
  };

const having =
  (checks: Readonly<Record<string, Check>>, areRequired = false): Check =>
  (value, place, peers) => {
    const known = Object.keys(checks);
    accepting(`an object, with keys such as ${known[0]}`, isRecord)(value, place || 'they', peers);
    const within = (key: string): string => (place ? `${place}.${key}` : key);
    for (const key of Object.keys(value as object).filter((it) => !known.includes(it))) {
      const hint = hintFor(key.length > 1 ? suggest(key, known) : undefined, known);
      refuse(`there is no ${within(key)}. ${hint}`);
    }
    for (const [key, check] of Object.entries(checks)) {
      const field = Reflect.get(value as object, key);
      if (field !== undefined || areRequired) check(field, within(key), peers);
    }
  };

const byPeer =
  (check: Check): Check =>
  (value, place, peers) =>
    having(Object.fromEntries(peers.map((name) => [name, check])))(value, place, peers);

const allowance = byPeer(whole(0, MAX_ALLOWANCE));
const flag = accepting('true or false', (value) => typeof value === 'boolean');
const peer = textThat('A, B or C, or with peers: 4 also D', (text, peers) => peers.includes(text));
const ROLE = ROLE_NAMES.join('|');
const channels = listOf(
  matching('two roles, such as proposer>acceptor', new RegExp(`^(${ROLE})>(${ROLE}|gateway)$`)),
);

const isMembership = (text: string): boolean =>
  isChange(text) && /[A-D]/.test(text) && new Set(text.toUpperCase()).size === text.length;

function isLoss(text: string, peers: readonly string[]): boolean {
  const [, from, to = '', type] = /^(\w)>(\w)(?: (\w+))?$/.exec(text) ?? [];
  if (from === undefined) return REMOTE_TYPES.includes(text);
  return peers.includes(from) && peers.includes(to) && (!type || REMOTE_TYPES.includes(type));
}

const CHECKS: Record<keyof Bounds, Check> = {
  timeouts: allowance,
  peers: whole(3, 4),
  heartbeats: allowance,
  resends: allowance,
  announcements: allowance,
  saves: allowance,
  downloads: allowance,
  requests: byPeer(
    listOf(
      textThat(
        'x, y, z, read, upgrade, or members such as ABD',
        (text) => /^([xyz]|read|upgrade)$/.test(text) || isMembership(text),
      ),
      MAX_REQUESTS,
    ),
  ),
  clients: byPeer(listOf(matching('x, y, z or read', /^([xyz]|read)$/), MAX_REQUESTS)),
  batches: allowance,
  repeats: allowance,
  retries: flag,
  operators: byPeer(
    listOf(
      matching(
        '"add D", or such as "remove C", "handOver B" or "retire"',
        /^(add D|(remove|handOver) [A-C]|retire)$/,
      ),
      MAX_REQUESTS,
    ),
  ),
  inquiries: allowance,
  deadlines: allowance,
  waits: allowance,
  slowDisks: listOf(peer),
  crashes: having({ of: listOf(peer), inAll: whole(0, MAX_ALLOWANCE) }, true),
  delayed: byPeer((value, ...rest) => (value === 'all' ? undefined : channels(value, ...rest))),
  maxWaiting: whole(1, MAX_ALLOWANCE),
  realPreVote: flag,
  lost: listOf(textThat('a message such as commit, a link such as A>C, or "A>C commit"', isLoss)),
  policy: having(
    {
      trim: matching('adaptive or quorum', /^(adaptive|quorum)$/),
      maxLogBytes: whole(0, Number.MAX_SAFE_INTEGER),
    },
    true,
  ),
  pageBytes: whole(1, 2 ** 30),
  prelude: listOf(matching('the start of a step, such as "A times out"', /\S/)),
};

/** Gives `base` with the fields of `given` in place of its own. */
export function readBounds(given: unknown, base: Bounds = {}): Bounds {
  const bounds: Bounds = isRecord(given) ? { ...base, ...given } : (given as Bounds);
  having(CHECKS)(bounds, '', PEER_NAMES.slice(0, bounds?.peers === 4 ? 4 : 3));
  const { timeouts = {}, requests = {}, clients = {}, operators = {}, batches = {} } = bounds;
  if (!Object.values(timeouts).some(Boolean)) {
    refuse('no peer may stand, so nothing would happen. Add timeouts: {A: 1}');
  }
  const idle = PEER_NAMES.find((name) => clients[name]?.length && !batches[name]);
  if (idle) refuse(`${idle} has clients and may send nothing. Add batches: {${idle}: 1}`);
  // The invariants know a command or a change by its name alone.
  const asked = [requests, clients, operators].flatMap((it) => Object.values(it).flat());
  const named = asked.filter((request) => /^([xyz]$|add|remove)/.test(request ?? ''));
  const twice = named.find((request, place) => named.indexOf(request) !== place);
  if (twice) refuse(`${twice} is asked twice, and the checker could not tell the two apart`);
  if (bounds.operators && Object.values(requests).flat().some(isChange)) {
    refuse('change the members through operators or through requests, and not both');
  }
  if (bounds.policy?.trim === 'quorum' && !bounds.downloads) {
    refuse('trimming by quorum leaves peers in need of a snapshot. Add downloads: {C: 1}');
  }
  return bounds;
}
