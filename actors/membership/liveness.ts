/** What the leader's heartbeats say of each member. */
import { type Ballot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import { MAX_SILENCE } from '../../machines/paxos/commit-loop/heartbeat.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Inbox, LivenessReport, PeerProgress } from '../../machines/paxos/messages.ts';
import type { PeerView } from '../gateway/peer-view.ts';

type Report = Omit<LivenessReport, 'type' | 'from' | 'id'>;

export class LivenessTracker {
  readonly #self: PeerId;
  readonly #view: PeerView;
  /** A state that has executed `slot` has the membership of this version. */
  #lastChange: { readonly version: number; readonly slot: number };
  /** NO_BALLOT unless this peer leads. */
  #ballot: Ballot = NO_BALLOT;
  #heartbeat = 0;
  #peers: readonly PeerProgress[] = [];
  #before: readonly PeerProgress[] = [];
  /** The peers that have lately said that they are stopping, and at which heartbeat. */
  readonly #leaving = new Map<PeerId, number>();

  /** `view` must have each message before this does. */
  constructor(self: PeerId, view: PeerView) {
    this.#self = self;
    this.#view = view;
    this.#lastChange = { version: view.membership.version, slot: 0 };
  }

  get ballot(): Ballot {
    return this.#ballot;
  }

  receive(message: Inbox['gateway']): void {
    const { membership, lastExecuted } = this.#view;
    if (membership.version > this.#lastChange.version) {
      this.#lastChange = { version: membership.version, slot: lastExecuted };
    }
    switch (message.type) {
      case 'leadership':
        this.#ballot = message.role === 'leader' ? message.leader : NO_BALLOT;
        this.#heartbeat = 0;
        this.#peers = this.#before = [];
        // A leader that has just handed over still needs to know who else is stopping.
        if (message.role === 'leader') this.#leaving.clear();
        break;
      case 'progress':
        this.#heartbeat++;
        this.#before = this.#peers;
        this.#peers = message.peers;
        for (const [id, heartbeat] of this.#leaving) {
          if (this.#heartbeat - heartbeat > MAX_SILENCE) this.#leaving.delete(id);
        }
        break;
      case 'leaving':
        if (this.#ballot !== NO_BALLOT) this.#leaving.set(message.from, this.#heartbeat);
        break;
    }
  }

  /** The members that have neither fallen silent nor said that they are stopping. */
  get staying(): PeerId[] {
    const isGone = (id: PeerId): boolean =>
      this.#peers.some((peer) => peer.id === id && peer.silence >= MAX_SILENCE) ||
      this.#leaving.has(id);
    return this.#view.membership.members.map(({ id }) => id).filter((id) => !isGone(id));
  }

  /** Undefined unless this peer leads. */
  report(): Report | undefined {
    if (this.#ballot === NO_BALLOT) return undefined;
    const { staying } = this;
    // A peer's first entry shows no silence only because it has not been sent a heartbeat yet.
    const answering = this.#peers.filter(
      ({ id, silence }) =>
        silence === 0 && staying.includes(id) && this.#before.some((peer) => peer.id === id),
    );
    // Under load a follower always trails, so it need only have what the leader had a heartbeat ago.
    const own = this.#heartbeat > 2 ? this.#before : this.#peers;
    const mark = own.find(({ id }) => id === this.#self)?.lastCommitted ?? Infinity;
    const ids = (peers: readonly PeerProgress[]): PeerId[] => peers.map(({ id }) => id);
    return {
      ballot: this.#ballot,
      heartbeat: this.#heartbeat,
      membership: this.#view.membership,
      answering: ids(answering),
      caughtUp: ids(answering.filter(({ lastCommitted }) => lastCommitted >= mark)),
      saved: ids(this.#peers.filter(({ lastExecuted }) => lastExecuted >= this.#lastChange.slot)),
    };
  }
}
