/** What one configuration of the explorer allows. Within these bounds it tries everything. */
import { type Membership, type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { RemoteMessage } from '../../machines/paxos/messages.ts';
import type { RoleName } from '../../machines/paxos/roles.ts';
import type { TrimPolicy } from '../../machines/paxos/trim-policy.ts';

export const PEER_NAMES = ['A', 'B', 'C', 'D'] as const;
export type PeerName = (typeof PEER_NAMES)[number];

export const nameOf = (id: PeerId): PeerName => PEER_NAMES[seatOf(id)] as PeerName;
export const idOf = (name: string): PeerId => PEER_NAMES.indexOf(name as PeerName);

/** How often each peer may do something. One that is not named never does. */
export type Allowance = Partial<Record<PeerName, number>>;

/** The sender and the receiver of a queue within one peer. */
export type Channel = `${RoleName}>${RoleName | 'gateway'}`;

export interface Bounds {
  /** A, B and C found the cluster. A fourth peer, D, waits outside it. */
  readonly peers?: 3 | 4;
  /** Elections started; with a real pre-vote, single firings of the prepare loop's timers. */
  readonly timeouts?: Allowance;
  /** Heartbeats after the one that a new leader sends at once. */
  readonly heartbeats?: Allowance;
  readonly resends?: Allowance;
  /** Notices of a commit, for the followers that were not waiting on it. */
  readonly announcements?: Allowance;
  readonly saves?: Allowance;
  /** Without this, a peer that needs a snapshot is a violation. */
  readonly downloads?: Allowance;
  /**
   * What each peer sends straight to the leader, once: a batch `x`, `y` or `z`, a `read`, an
   * `upgrade`, or members such as `ABD`.
   */
  readonly requests?: Partial<Record<PeerName, readonly string[]>>;
  /** What each peer's clients ask of its gateway: `x`, `y`, `z` or a `read`. */
  readonly clients?: Partial<Record<PeerName, readonly string[]>>;
  /** The batches that a gateway sends, empty ones included, and those that it sends again as they are. */
  readonly batches?: Allowance;
  readonly repeats?: Allowance;
  /** The request of a void batch waits for another. Otherwise it fails for certain. */
  readonly retries?: boolean;
  /**
   * What operators ask of each peer: `add D`, `remove C`, `handOver B` or `retire`. With these,
   * every peer runs the membership charts. A peer that is added never starts.
   */
  readonly operators?: Partial<Record<PeerName, readonly string[]>>;
  /** Inquiries that are sent again, requests that run out of time, and waits of a handover that do. */
  readonly inquiries?: Allowance;
  readonly deadlines?: Allowance;
  readonly waits?: Allowance;
  /** Peers whose syncs and saves finish at any later time, instead of at once. */
  readonly slowDisks?: readonly PeerName[];
  readonly crashes?: { readonly of: readonly PeerName[]; readonly inAll: number };
  /** Local queues that are delivered at any later time. The others run to completion. */
  readonly delayed?: Partial<Record<PeerName, 'all' | readonly Channel[]>>;
  /** With this many replies waiting for its disk, or local messages delayed, a peer adds no more. */
  readonly maxWaiting?: number;
  /** Otherwise each Probe is answered at once with "no leader". */
  readonly realPreVote?: boolean;
  /** Messages between peers that never arrive: a type, a link such as `A>C`, or `A>C accept`. */
  readonly lost?: readonly (RemoteMessage['type'] | `${PeerName}>${PeerName}${string}`)[];
  readonly policy?: TrimPolicy;
  readonly pageBytes?: number;
  /** The steps, by the start of their descriptions, that lead to the state the search starts in. */
  readonly prelude?: readonly string[];
}

export const DEFAULT_MAX_WAITING = 2;

/** In `ABCd`, D is a learner. */
export function membershipOf(letters: string, version: number): Membership {
  const members = [...letters].map((letter) => {
    const name = letter.toUpperCase();
    return { id: idOf(name), address: name, voter: letter === name };
  });
  return { version, members };
}

export const FOUNDERS = membershipOf('ABC', 0);

export const isChange = (request: string): boolean => /^[A-D]+$/i.test(request);

export function isMembershipFixed({ requests = {}, operators }: Bounds): boolean {
  return !operators && !Object.values(requests).flat().some(isChange);
}

/** Whether this founder is in every membership that the bounds allow. */
export function isPermanent({ requests = {}, operators = {} }: Bounds, name: PeerName): boolean {
  const changes = Object.values(requests).flat().filter(isChange);
  const isRemoved = Object.values(operators).flat().includes(`remove ${name}`);
  return !isRemoved && changes.every((members) => members.includes(name));
}

/** Elsewhere, what is sent to the gateway is dropped. */
export function hasGateway({ clients, operators }: Bounds, name: PeerName): boolean {
  return operators !== undefined || clients?.[name] !== undefined;
}

export function describeBounds({ prelude = [], ...bounds }: Bounds): string {
  const all = { peers: 3, maxWaiting: DEFAULT_MAX_WAITING, ...bounds, prelude: prelude.length };
  return JSON.stringify(all).slice(1, -1).replaceAll('"', '').replaceAll(/[:,]/g, '$& ');
}
