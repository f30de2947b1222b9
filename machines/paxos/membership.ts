/**
 * Names one life of one peer, and is never reused: a peer that replaces another takes its seat
 * but gets a new id, so no vote of the old one can be credited to it. A founder's id is its seat.
 */
export type PeerId = number;

export const MAX_PEERS = 16;
export const NAMES_FEATURE_LEVEL = 2;

/** The number that people see and type, from 0 to 15. */
export function seatOf(id: PeerId): number {
  return id % MAX_PEERS;
}

export interface Member {
  readonly id: PeerId;
  /** Where other peers reach it, as HOST:PORT. */
  readonly address: string;
  /** A learner receives the log, but no quorum counts it. */
  readonly voter: boolean;
  /** Where clients reach it, if it has said that this is not one port above `address`. */
  readonly clientAddress?: string;
  /** Only from NAMES_FEATURE_LEVEL on: the first release closes a link that carries one. */
  readonly name?: string;
  /** Of the process that claimed this id on joining. A founder has none. */
  readonly incarnation?: string;
  /** A learner is promoted once it has caught up, unless this is set. */
  readonly staysLearner?: boolean;
}

export function clientAddressOf({ address, clientAddress }: Member): string {
  return clientAddress ?? address.replace(/\d+$/, (port) => String(Number(port) + 1));
}

export interface Membership {
  /** How many changes led here. */
  readonly version: number;
  readonly members: readonly Member[];
}

export function foundingMembership(addresses: readonly string[]): Membership {
  return { version: 0, members: addresses.map((address, id) => ({ id, address, voter: true })) };
}

export function isVoter({ members }: Membership, id: PeerId): boolean {
  return members.some((member) => member.id === id && member.voter);
}

/** An id tells which membership added it. One from a later membership than this may be valid. */
export function isRemoved({ version, members }: Membership, id: PeerId): boolean {
  return (
    members.length > 0 &&
    Math.floor(id / MAX_PEERS) <= version &&
    !members.some((member) => member.id === id)
  );
}

/** Every peer in any of the memberships, once each. */
export function peersOf(memberships: readonly Membership[]): PeerId[] {
  const peers: PeerId[] = [];
  for (const { members } of memberships) {
    for (const { id } of members) if (!peers.includes(id)) peers.push(id);
  }
  return peers;
}
