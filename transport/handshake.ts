/**
 * What a link carries beside protocol messages. The dialler sends a Hello and gets an Answer. From
 * then on it sends messages, Gossip and pings, and gets only pongs. Both of those are empty frames.
 * Version 2 adds the marks and fragments of fragments.ts.
 */
import type { PeerId } from '../machines/paxos/membership.ts';
import { isAddress, isNatural, isPeerId, isRecord, keyOf, shape, text } from './checks.ts';
import { MalformedError } from './malformed-error.ts';
import { parseAddress } from './sockets.ts';

/**
 * The highest version of the handshake and the messages that this release speaks. It speaks every
 * lower one too. It is LATEST_FEATURE_LEVEL of machines/feature-level.ts, and rises with it.
 */
export const PROTOCOL_VERSION = 2;
export const MAX_ROSTER_ENTRIES = 128;
/** Enough for a Hello with a full roster. */
export const MAX_HANDSHAKE_BYTES = 12 * 1024;
const MAX_NAME_BYTES = 64;

/** The incarnation pinned to each id. */
export type Pins = Readonly<Record<PeerId, string>>;

/** The part of a Hello that every version shares, and all that a stranger is told. */
export interface Banner {
  /** The lowest that the sender will speak: its cluster's feature level, as far as it knows. */
  readonly version: number;
  readonly clusterId: string;
}

/** In place of a Hello, this asks only for the Answer's `clientAddress`. No cluster has its id. */
export const INQUIRY: Banner = { version: 1, clusterId: '?' };

export interface Hello extends Banner {
  readonly id: PeerId;
  readonly incarnation: string;
  readonly address: string;
  /** The peer that the sender means to reach. */
  readonly to: PeerId;
  readonly roster: Pins;
}

const REFUSALS = {
  stranger: 'it has another protocol version or cluster id',
  misdirected: 'another peer has that address',
  'lost-state': 'this peer has lost its state',
  removed: 'this peer is no longer a member',
  unavailable: 'it is stopping, or its roster is full',
} as const;
export type Refusal = keyof typeof REFUSALS;

export interface Answer {
  readonly hello: Hello | Banner;
  readonly refusal?: Refusal;
  /** The highest version that the sender speaks. The first release neither sends nor reads it. */
  readonly highest?: number;
  /** Only in answer to INQUIRY. */
  readonly clientAddress?: string;
}

export interface Gossip {
  readonly roster: Pins;
}

export interface AdmissionWatcher {
  /** The roster has grown. It must go out on every link ahead of any later message. */
  gossip(): void;
  /** These peers are no longer admitted, so their links must close. */
  evict(isEvicted: (id: PeerId) => boolean): void;
}

/** Decides who may have a link. Whatever a call must make durable is so when it returns. */
export interface AdmissionPolicy {
  readonly id: PeerId;
  readonly roster: Pins;
  hello(to: PeerId): Hello;
  /** Judges a dialler. */
  answer(hello: Hello | Banner): Answer;
  /** Judges the answer of the peer that we dialled: whether the link may open. */
  accepts(answer: Answer, dialled: PeerId): boolean;
  /** Takes in the roster of an admitted peer. */
  learn(roster: Pins): void;
  watch(watcher: AdmissionWatcher): void;
}

export function isHello(banner: Banner): banner is Hello {
  return 'id' in banner;
}

export function describeRefusal(refusal: Refusal): string {
  return REFUSALS[refusal];
}

const isName = text(MAX_NAME_BYTES);
const isRefusal = keyOf(REFUSALS);

function isPins(value: unknown): value is Pins {
  if (!isRecord(value)) return false;
  const pins = Object.entries(value);
  return (
    pins.length <= MAX_ROSTER_ENTRIES &&
    pins.every(([id, name]) => isPeerId(Number(id)) && String(Number(id)) === id && isName(name))
  );
}

const isWholeHello = shape<Hello>({
  version: isNatural,
  clusterId: isName,
  id: isPeerId,
  incarnation: isName,
  address: (value): value is string => isAddress(value) && parseAddress(value) !== undefined,
  to: isPeerId,
  roster: isPins,
});

export const isGossip = shape<Gossip>({ roster: isPins });

/** Of a later version's Hello, only the Banner is read. */
export function toHello(value: unknown): Hello | Banner {
  if (isRecord(value) && isNatural(value.version) && isName(value.clusterId)) {
    const banner = { version: value.version, clusterId: value.clusterId };
    if (banner.version > PROTOCOL_VERSION || !('id' in value)) return banner;
    if (isWholeHello(value)) return value;
  }
  throw new MalformedError('the handshake is not that of a Quorate peer');
}

export function toAnswer(value: unknown): Answer {
  const { hello, refusal, highest } = isRecord(value) ? value : ({} as Record<string, unknown>);
  if (refusal === undefined)
    return { hello: toHello(hello), ...(isNatural(highest) && { highest }) };
  // Another version may refuse for a reason that this one has no name for.
  return { hello: toHello(hello), refusal: isRefusal(refusal) ? refusal : 'stranger' };
}

/** The version of the link that this answer opens. */
export function linkVersionOf({ hello, highest = hello.version }: Answer): number {
  return Math.min(highest, PROTOCOL_VERSION);
}
