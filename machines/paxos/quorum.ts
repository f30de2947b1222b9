import type { Membership, PeerId } from './membership.ts';

/** A set of peers. Votes are identified, not counted, because messages can arrive twice. */
export type Votes = readonly PeerId[];

export function withVote(votes: Votes, peer: PeerId): Votes {
  return votes.includes(peer) ? votes : [...votes, peer].sort((a, b) => a - b);
}

export function isQuorum({ members }: Membership, votes: Votes): boolean {
  let lead = 0;
  for (const { id, voter } of members) if (voter) lead += votes.includes(id) ? 1 : -1;
  return lead > 0;
}

export function isQuorumOfAll(memberships: readonly Membership[], votes: Votes): boolean {
  return memberships.every((membership) => isQuorum(membership, votes));
}
