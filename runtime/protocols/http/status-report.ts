/** The body of `/status`: a peer's status in the terms that people use. */
import type { Status } from '../../../actors/gateway/service.ts';
import { formatBallot } from '../../../machines/paxos/ballot.ts';
import { clientAddressOf, type Member, seatOf } from '../../../machines/paxos/membership.ts';
import { isUnclaimed } from '../../../machines/paxos/reconfiguration.ts';

export const STATUS_VERSION = 1;

/** Every id in it is a seat. */
export interface StatusReport extends Omit<Status, 'leader' | 'promised' | 'membership'> {
  readonly version: typeof STATUS_VERSION;
  readonly leader: number | null;
  readonly promised: string;
  readonly membershipVersion: number;
  readonly members: readonly MemberReport[];
}

export interface MemberReport extends Pick<Member, 'id' | 'address' | 'voter' | 'name'> {
  readonly clientAddress: string;
  /** An `unclaimed` seat waits for a peer to join. */
  readonly state: 'voter' | 'learner' | 'catching-up' | 'unclaimed';
}

export function memberReport(member: Member): MemberReport {
  const { id, address, voter, name } = member;
  const clientAddress = clientAddressOf(member);
  return {
    id: seatOf(id),
    address,
    clientAddress,
    voter,
    state: stateOf(member),
    ...(name && { name }),
  };
}

function stateOf(member: Member): MemberReport['state'] {
  if (member.voter) return 'voter';
  if (isUnclaimed(member)) return 'unclaimed';
  return member.staysLearner ? 'learner' : 'catching-up';
}

export function reportOf({ membership, ...status }: Status): StatusReport {
  return {
    version: STATUS_VERSION,
    ...status,
    id: seatOf(status.id),
    leader: status.leader === undefined ? null : seatOf(status.leader),
    promised: formatBallot(status.promised),
    peers: status.peers.map((peer) => ({ ...peer, id: seatOf(peer.id) })),
    links: status.links.map((link) => ({ ...link, id: seatOf(link.id) })),
    membershipVersion: membership.version,
    members: membership.members.map(memberReport),
  };
}
