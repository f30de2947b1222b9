/**
 * What a peer still hears from one that it knows to be removed. That one may have taken the request
 * for its own removal, and needs to learn the outcome. It must not be able to start an election.
 */
import { isRemoved, type Membership } from '../../machines/paxos/membership.ts';
import type { RemoteMessage } from '../../machines/paxos/messages.ts';

const MIN_GRACE_MS = 1500;
const GRACE_HEARTBEATS = 10;

/** How long after its removal a peer keeps its links. It stops when it is refused a new one. */
export function removalGraceMs(commitIntervalMs: number): number {
  return Math.max(MIN_GRACE_MS, GRACE_HEARTBEATS * commitIntervalMs);
}

export function isHeeded(membership: Membership, { type, from }: RemoteMessage): boolean {
  return type === 'inquire' || !isRemoved(membership, from);
}
