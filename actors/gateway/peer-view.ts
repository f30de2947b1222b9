import { FIRST_FEATURE_LEVEL, LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { type Ballot, formatBallot, NO_BALLOT, ownerOf } from '../../machines/paxos/ballot.ts';
import { featureLevelOf } from '../../machines/paxos/durable.ts';
import { type Membership, type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type {
  Inbox,
  Leadership,
  OpenLink,
  PeerBytes,
  PeerProgress,
  Position,
} from '../../machines/paxos/messages.ts';
import { longestRoundTripMs } from '../../machines/paxos/round-trip.ts';
import type { Host } from '../host/role.ts';
import type { Holdings, Status } from './service.ts';

/** What the roles have last said of this peer, for those who face the clients. */
export class PeerView {
  readonly #host: Host;
  readonly #holdings: () => Holdings;
  #leadership: Omit<Leadership, 'type'> = { role: 'follower', leader: NO_BALLOT, reachable: false };
  #lastLeader: Ballot = NO_BALLOT;
  #leaderChanges = 0;
  #commitIntervalMs: number;
  #membership: Membership;
  #position: Position | undefined;
  #peers: readonly PeerProgress[] = [];
  #lastExecuted = 0;
  #featureLevel = FIRST_FEATURE_LEVEL;
  #links: readonly OpenLink[] = [];
  #roundTripMs = 0;
  #carried: readonly PeerBytes[] = [];

  constructor(host: Host, holdings: () => Holdings) {
    this.#host = host;
    this.#holdings = holdings;
    this.#commitIntervalMs = host.tuning.commitIntervalMs;
    this.#membership = host.identity.founders;
  }

  get isLeader(): boolean {
    return this.#leadership.role === 'leader';
  }

  get lastExecuted(): number {
    return this.#lastExecuted;
  }

  get membership(): Membership {
    return this.#membership;
  }

  get featureLevel(): number {
    return this.#featureLevel;
  }

  get links(): readonly OpenLink[] {
    return this.#links;
  }

  /** The longest to any peer. */
  get roundTripMs(): number {
    return this.#roundTripMs;
  }

  /** The ballot of a leader that can be sent work, or NO_BALLOT. */
  get reachableLeader(): Ballot {
    return this.#leadership.reachable ? this.#leadership.leader : NO_BALLOT;
  }

  get leader(): PeerId | undefined {
    const { leader } = this.#leadership;
    const isStaleSelf = ownerOf(leader) === this.#host.identity.id && !this.isLeader;
    return leader === NO_BALLOT || isStaleSelf ? undefined : ownerOf(leader);
  }

  receive(message: Inbox['gateway']): void {
    switch (message.type) {
      case 'apply':
        this.#lastExecuted = message.index;
        break;
      case 'restored':
        this.#lastExecuted = message.checkpoint.lastExecuted;
        this.#membership = message.checkpoint.membership;
        this.#featureLevel = featureLevelOf(message.checkpoint);
        break;
      case 'upgraded':
        this.#featureLevel = message.featureLevel;
        this.#host.logger.info(
          { featureLevel: message.featureLevel },
          'the feature level has risen',
        );
        break;
      case 'linked':
        this.#links = message.links;
        this.#roundTripMs = longestRoundTripMs(message.links);
        break;
      case 'carried':
        this.#carried = message.peers.map(({ id, sent, received }) => {
          const past = this.#carried.find((peer) => peer.id === id) ?? { sent: 0, received: 0 };
          return { id, sent: past.sent + sent, received: past.received + received };
        });
        break;
      case 'reconfigured':
        this.#membership = message.membership;
        this.#host.logger.info({ membership: message.membership }, 'the membership has changed');
        break;
      case 'leadership':
        this.#onLeadership(message);
        break;
      case 'interval':
        this.#commitIntervalMs = message.commitIntervalMs;
        break;
      case 'position':
        this.#position = message;
        break;
      case 'progress':
        this.#peers = message.peers;
        break;
    }
  }

  #onLeadership(leadership: Leadership): void {
    const { leader, reachable } = leadership;
    const { logger } = this.#host;
    if (reachable && leader !== this.#lastLeader) {
      this.#lastLeader = leader;
      this.#leaderChanges++;
      const fields = { leader: seatOf(ownerOf(leader)), ballot: formatBallot(leader) };
      logger.info(fields, leadership.role === 'leader' ? 'elected leader' : 'following a leader');
    } else if (!reachable && this.#leadership.reachable) {
      const ballot = formatBallot(this.#leadership.leader);
      logger.info({ ballot }, this.isLeader ? 'no longer the leader' : 'lost the leader');
    }
    this.#leadership = leadership;
    if (!this.isLeader) this.#peers = [];
  }

  status(pendingRequests: number): Status {
    const position = this.#position;
    const lastCommitted = Math.max(position?.lastCommitted ?? 0, this.#lastExecuted);
    return {
      clusterId: this.#host.identity.clusterId,
      id: this.#host.identity.id,
      role: this.#leadership.role,
      leader: this.leader,
      promised: Math.max(position?.promised ?? NO_BALLOT, this.#lastLeader),
      membership: this.#membership,
      featureLevel: this.#featureLevel,
      supportedFeatureLevel: LATEST_FEATURE_LEVEL,
      links: this.#links,
      carried: this.#carried,
      commitIntervalMs: this.#commitIntervalMs,
      trimmed: position?.trimmed ?? 0,
      globalLastExecuted: position?.globalLastExecuted ?? 0,
      lastSaved: position?.lastExecuted ?? 0,
      lastExecuted: this.#lastExecuted,
      lastCommitted,
      lastIndex: Math.max(position?.lastIndex ?? 0, lastCommitted),
      logBytes: position?.logBytes ?? 0,
      pendingRequests,
      leaderChanges: this.#leaderChanges,
      peers: this.isLeader ? this.#peers : [],
      ...this.#holdings(),
    };
  }
}
