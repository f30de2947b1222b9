import type { Member, Membership, PeerId } from '../../machines/paxos/membership.ts';

/** Who a peer is. It is fixed when its data directory is made. */
export interface Identity {
  readonly clusterId: string;
  /** In a cluster that was restored or forced, the id that its founders' settings alone would have given it. */
  readonly foundingId?: string;
  readonly id: PeerId;
  /** Random. A peer that shows a different one under the same id has lost its state. */
  readonly incarnation: string;
  /** Where other peers reach it, as HOST:PORT. */
  readonly address: string;
  /** The membership before slot 1. A peer that joined later does not know it, and has no members. */
  readonly founders: Membership;
  /** The members when it joined. It dials them until it has caught up that far. */
  readonly sponsors?: readonly Pick<Member, 'id' | 'address'>[];
}

/** The incarnation that each peer had when it was first heard of. */
export type Roster = Readonly<Record<PeerId, string>>;
