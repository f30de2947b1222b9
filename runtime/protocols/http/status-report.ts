/** The body of `/status`: a peer's status in the terms that people use. */
import type { Status } from '../../../actors/service.ts';
import { formatBallot } from '../../../machines/ballot.ts';
import { type Member, seatOf } from '../../../machines/membership.ts';

export const STATUS_VERSION = 1;

/** Every id in it is a seat. */
export interface StatusReport extends Omit<Status, 'leader' | 'promised' | 'membership'> {
  readonly version: typeof STATUS_VERSION;
  readonly leader: number | null;
  readonly promised: string;
  readonly membershipVersion: number;
  readonly members: readonly Member[];
}

export function reportOf({ membership, ...status }: Status): StatusReport {
  return {
    version: STATUS_VERSION,
    ...status,
    id: seatOf(status.id),
    leader: status.leader === undefined ? null : seatOf(status.leader),
    promised: formatBallot(status.promised),
    peers: status.peers.map((peer) => ({ ...peer, id: seatOf(peer.id) })),
    membershipVersion: membership.version,
    members: membership.members.map((member) => ({ ...member, id: seatOf(member.id) })),
  };
}
