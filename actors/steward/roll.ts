/** The leader's roll call: what its heartbeats say of each member. */
import { type Ballot, NO_BALLOT } from '../../machines/ballot.ts';
import { MAX_SILENCE } from '../../machines/commit-loop/heartbeat.ts';
import type { Membership, PeerId } from '../../machines/membership.ts';
import type { Inbox, Muster, PeerProgress } from '../../machines/messages.ts';

export type Roll = Omit<Muster, 'type' | 'from' | 'id'>;

export class RollCall {
  readonly #self: PeerId;
  #membership: Membership;
  /** A state that has executed this slot has the membership. */
  #changedBy = 0;
  #lastExecuted = 0;
  /** NO_BALLOT unless this peer leads. */
  #ballot: Ballot = NO_BALLOT;
  #heartbeat = 0;
  #peers: readonly PeerProgress[] = [];
  #before: readonly PeerProgress[] = [];
  /** When each peer last said that it was stopping, in heartbeats. */
  readonly #farewells = new Map<PeerId, number>();

  constructor(self: PeerId, membership: Membership) {
    this.#self = self;
    this.#membership = membership;
  }

  get membership(): Membership {
    return this.#membership;
  }

  get ballot(): Ballot {
    return this.#ballot;
  }

  receive(message: Inbox['gateway']): void {
    switch (message.type) {
      case 'apply':
        this.#lastExecuted = message.index;
        break;
      case 'restored':
        this.#lastExecuted = message.checkpoint.lastExecuted;
        this.#adopt(message.checkpoint.membership);
        break;
      case 'reconfigured':
        this.#adopt(message.membership);
        break;
      case 'leadership':
        this.#ballot = message.role === 'leader' ? message.leader : NO_BALLOT;
        this.#heartbeat = 0;
        this.#peers = this.#before = [];
        this.#farewells.clear();
        break;
      case 'progress':
        this.#heartbeat++;
        this.#before = this.#peers;
        this.#peers = message.peers;
        break;
      case 'leaving':
        if (this.#ballot !== NO_BALLOT) this.#farewells.set(message.from, this.#heartbeat);
        break;
    }
  }

  /** The members that have neither fallen silent nor said that they are stopping. */
  get staying(): PeerId[] {
    const isGone = (id: PeerId): boolean =>
      this.#peers.some((peer) => peer.id === id && peer.silence >= MAX_SILENCE) ||
      this.#heartbeat - (this.#farewells.get(id) ?? -Infinity) <= MAX_SILENCE;
    return this.#membership.members.map(({ id }) => id).filter((id) => !isGone(id));
  }

  /** Undefined unless this peer leads. */
  call(): Roll | undefined {
    if (this.#ballot === NO_BALLOT) return undefined;
    const { staying } = this;
    // A peer's first entry shows no silence only because it has not been sent a heartbeat yet.
    const answering = this.#peers.filter(
      ({ id, silence }) =>
        silence === 0 && staying.includes(id) && this.#before.some((peer) => peer.id === id),
    );
    const own = this.#heartbeat > 2 ? this.#before : this.#peers;
    const mark = own.find(({ id }) => id === this.#self)?.lastCommitted ?? Infinity;
    const ids = (peers: readonly PeerProgress[]): PeerId[] => peers.map(({ id }) => id);
    return {
      ballot: this.#ballot,
      heartbeat: this.#heartbeat,
      membership: this.#membership,
      answering: ids(answering),
      caughtUp: ids(answering.filter(({ lastCommitted }) => lastCommitted >= mark)),
      saved: ids(this.#peers.filter(({ lastExecuted }) => lastExecuted >= this.#changedBy)),
    };
  }

  #adopt(membership: Membership): void {
    if (membership.version > this.#membership.version) this.#changedBy = this.#lastExecuted;
    this.#membership = membership;
  }
}
