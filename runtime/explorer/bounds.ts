/** What one configuration of the explorer allows. Within these bounds it tries everything. */
import type { Membership, PeerId } from '../../machines/paxos/membership.ts';
import type { RemoteMessage } from '../../machines/paxos/messages.ts';
import type { RoleName } from '../../machines/paxos/roles.ts';
import type { TrimPolicy } from '../../machines/paxos/trim-policy.ts';

export const PEER_NAMES = ['A', 'B', 'C', 'D'] as const;
export type PeerName = (typeof PEER_NAMES)[number];

export const nameOf = (id: PeerId): PeerName => PEER_NAMES[id] as PeerName;
export const idOf = (name: string): PeerId => PEER_NAMES.indexOf(name as PeerName);

/** How often each peer may do something. One that is not named never does. */
export type Allowance = Partial<Record<PeerName, number>>;

/** The sender and the receiver of a queue within one peer. */
export type Channel = `${RoleName}>${RoleName}`;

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
  /** What each peer's clients ask: a batch `x`, `y` or `z`, a `read`, or members such as `ABD`. */
  readonly requests?: Partial<Record<PeerName, readonly string[]>>;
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

export function changesIn({ requests = {} }: Bounds): string[] {
  return Object.values(requests).flat().filter(isChange);
}

export function describeBounds({ prelude = [], ...bounds }: Bounds): string {
  const all = { peers: 3, maxWaiting: DEFAULT_MAX_WAITING, ...bounds, prelude: prelude.length };
  return JSON.stringify(all).slice(1, -1).replaceAll('"', '').replaceAll(/[:,]/g, '$& ');
}
