/**
 * The cluster's states and the moves between them. A state is a row of numbers: one for each peer
 * with the messages on their way to it, and one for the history.
 *
 * A message stays in its inbox when it is delivered, and need never be delivered. That gives loss,
 * repetition and reordering without a move for any of them.
 */
import type { Envelope } from '../../machines/paxos/messages.ts';
import { type Bounds, isMembershipFixed, isPermanent, nameOf, PEER_NAMES } from './bounds.ts';
import type { Fact } from './facts.ts';
import { type History, NO_HISTORY, record } from './history.ts';
import { Interner, numberOf } from './interning.ts';
import { orViolation, Violation } from './invariants.ts';
import { checkSaved } from './operators.ts';
import { type Input, isOverfull, keyOf, mayDownload, ownInputs, type PeerState } from './peer.ts';
import { PeerStep, unborn } from './peer-step.ts';
import { RoleSteps } from './role-steps.ts';
import type { Row } from './state-table.ts';
import type { Subject } from './subject.ts';

/** A Propose is never repeated. Each copy of the other two would add to a list without end. */
const DELIVERED_ONCE = ['propose', 'read', 'readable'];

interface Letter {
  readonly id: number;
  readonly input: Input & { kind: 'receive' };
  /** Peers in which it did nothing, and was therefore dropped. See `audit`. */
  readonly droppedAt: Set<Peer>;
  isKept: boolean;
}

interface Peer {
  readonly id: number;
  readonly state: PeerState;
  readonly edges: Map<number, Edge | undefined>;
  /** The peers that it has become in the search. */
  readonly successors: Set<Peer>;
  ownEdges?: Edge[];
}

export interface Edge {
  readonly from: Peer;
  readonly input: Input;
  readonly to: Peer | Violation;
  readonly sent: readonly Letter[];
  readonly facts: { readonly id: number; readonly list: readonly Fact[] };
  isTaken: boolean;
}

interface Station {
  readonly id: number;
  readonly peer: Peer;
  readonly inbox: readonly Letter[];
  readonly withLetter: Map<Letter, Station>;
  moves?: Move[];
}

interface Move {
  readonly edge: Edge;
  readonly consumed?: Letter;
  next?: Station;
}

interface Past {
  readonly id: number;
  readonly history: History;
  readonly after: Map<number, Past | Violation>;
}

export class Cluster {
  readonly size: number;
  readonly #bounds: Bounds;
  readonly #steps: RoleSteps;
  readonly #isMembershipFixed: boolean;
  /** The peers that belong to every membership, whom a leader's gle must wait for. */
  readonly #permanent: number[];
  readonly #letters = new Interner<Letter>();
  readonly #peers = new Interner<Peer>();
  readonly #facts = new Interner<Edge['facts']>();
  readonly #pasts = new Interner<Past>();
  #stations = new Interner<Station>();

  constructor(subject: Subject, bounds: Bounds) {
    this.size = bounds.peers ?? 3;
    this.#bounds = bounds;
    this.#steps = new RoleSteps(subject);
    this.#isMembershipFixed = isMembershipFixed(bounds);
    this.#permanent = [0, 1, 2].filter((id) => isPermanent(bounds, nameOf(id)));
  }

  first(): Row {
    const stations = PEER_NAMES.slice(0, this.size).map((_, self) => {
      const { peer } = new PeerStep(this.#steps, this.#bounds, unborn(self)).boot();
      return this.#station(this.#peer(peer), []).id;
    });
    return Int32Array.of(...stations, this.#past(NO_HISTORY).id);
  }

  peerAt(row: Row, self: number): PeerState {
    return this.#stationAt(row, self).peer.state;
  }

  historyAt(row: Row): History {
    return (this.#pasts.items[row[this.size] as number] as Past).history;
  }

  withEmptyNetwork(row: Row): Row {
    return row.map((id, self) =>
      self < this.size ? this.#station(this.#stationAt(row, self).peer, []).id : id,
    );
  }

  /** Runs an edge again, for the detail that the search does not keep. */
  retrace({ from, input }: Edge): PeerStep {
    const step = new PeerStep(this.#steps, this.#bounds, from.state);
    orViolation(() => step.take(input));
    return step;
  }

  /** Calls `visit` for each move. The row that it is given is reused for the next. */
  expand(row: Row, visit: (edge: Edge, next: Row | Violation) => void): void {
    const next = row.slice();
    let crashes = 0;
    for (let self = 0; self < this.size; self++) crashes += this.peerAt(row, self).spent.crashes;
    const mayCrash = crashes < (this.#bounds.crashes?.inAll ?? 0);

    for (let self = 0; self < this.size; self++) {
      const station = this.#stationAt(row, self);
      station.moves ??= this.#movesOf(station);
      const capture = this.#capture(row, station.peer);
      for (const move of capture ? [...station.moves, capture] : station.moves) {
        if (!mayCrash && move.edge.input.kind === 'crash') continue;
        for (let place = 0; place < row.length; place++) next[place] = row[place] as number;
        visit(move.edge, this.#apply(station, move, next) ?? next);
      }
    }
  }

  /**
   * A message that would do nothing is dropped, which merges states that differ only in debris.
   * That is sound if it would also do nothing in every state that its receiver goes on to. This
   * checks so, over the search so far. A message that fails is kept from then on, all rows become
   * void, and the search must start again.
   */
  audit(): boolean {
    let isSound = true;
    for (const letter of this.#letters.items) {
      if (letter.isKept) continue;
      for (const peer of letter.droppedAt) {
        if (!this.#ignores(peer, letter)) {
          letter.isKept = true;
          isSound = false;
          break;
        }
        for (const successor of peer.successors) letter.droppedAt.add(successor);
      }
    }
    if (!isSound) this.#stations = new Interner();
    return isSound;
  }

  #apply(station: Station, move: Move, row: Row): Violation | undefined {
    const { edge, consumed } = move;
    if (edge.to instanceof Violation) return edge.to;
    if (!move.next) {
      edge.from.successors.add(edge.to);
      move.next = this.#station(
        edge.to,
        station.inbox.filter((letter) => letter !== consumed),
      );
    }
    row[edge.to.state.self] = move.next.id;
    for (const letter of edge.sent) {
      const { to } = letter.input.envelope;
      row[to] = this.#post(this.#stationAt(row, to), letter).id;
    }
    if (edge.facts.list.length > 0) {
      const past = this.#after(this.#pasts.items[row[this.size] as number] as Past, edge.facts);
      if (past instanceof Violation) return past;
      row[this.size] = past.id;
      for (const fact of edge.facts.list) {
        const violation = checkSaved(fact, (id) => this.peerAt(row, id).store.membership);
        if (violation) return violation;
      }
    }
    return this.#checkGle(row, edge.to.state);
  }

  /** Stores never go back, so only the peer that moved can have broken this. */
  #checkGle(row: Row, { self, roles }: PeerState): Violation | undefined {
    const { globalLastExecuted } = roles.acceptor.snapshot.context;
    if (globalLastExecuted === 0) return undefined;
    for (const other of [self, ...this.#permanent]) {
      const { lastExecuted } = this.peerAt(row, other).store;
      if (lastExecuted >= globalLastExecuted) continue;
      const gle = `${nameOf(self)} has gle ${globalLastExecuted}`;
      const saved = `${nameOf(other)} has saved only ${lastExecuted}`;
      return new Violation('gle is durable everywhere', `${gle}, but ${saved}`);
    }
    return undefined;
  }

  #movesOf({ peer, inbox }: Station): Move[] {
    peer.ownEdges ??= ownInputs(peer.state, this.#bounds, this.#steps.rules).flatMap(
      (input) => this.#run(peer, input) ?? [],
    );
    const moves: Move[] = peer.ownEdges.map((edge) => ({ edge }));
    for (const letter of inbox) {
      const edge = this.#edge(peer, letter);
      const isOnce = DELIVERED_ONCE.includes(letter.input.envelope.message.type);
      if (edge && !this.#ignores(peer, letter))
        moves.push({ edge, consumed: isOnce ? letter : undefined });
    }
    return moves;
  }

  /** A snapshot shows its source as it is at some moment during the download. */
  #capture(row: Row, peer: Peer): Move | undefined {
    const { download } = peer.state;
    if (!download || download.checkpoint || !mayDownload(peer.state, this.#bounds))
      return undefined;
    const { checkpoint } = this.peerAt(row, download.source).roles.executor.snapshot.context;
    const key = -1 - numberOf(checkpoint);
    if (!peer.edges.has(key)) peer.edges.set(key, this.#run(peer, { kind: 'capture', checkpoint }));
    return { edge: peer.edges.get(key) as Edge };
  }

  #edge(peer: Peer, letter: Letter): Edge | undefined {
    if (!peer.edges.has(letter.id)) peer.edges.set(letter.id, this.#run(peer, letter.input));
    return peer.edges.get(letter.id);
  }

  #ignores(peer: Peer, letter: Letter): boolean {
    const edge = this.#edge(peer, letter);
    return edge?.to === peer && edge.sent.length === 0 && edge.facts.list.length === 0;
  }

  /** There is no edge if the bounds forbid it. */
  #run(from: Peer, input: Input): Edge | undefined {
    const step = new PeerStep(this.#steps, this.#bounds, from.state);
    const result = orViolation(() => step.take(input));
    const isViolation = result instanceof Violation;
    if (!isViolation && isOverfull(from.state, step.peer, input, this.#bounds)) return undefined;
    return {
      from,
      input,
      to: isViolation ? result : this.#peer(step.peer),
      sent: step.sent.map((envelope) => this.#letter(envelope)),
      facts: this.#facts.intern(JSON.stringify(step.facts), (id) => ({ id, list: step.facts })),
      isTaken: false,
    };
  }

  #after(past: Past, facts: Edge['facts']): Past | Violation {
    let next = past.after.get(facts.id);
    if (!next) {
      const add = (history: History, fact: Fact) => record(history, fact, this.#isMembershipFixed);
      next = orViolation(() => this.#past(facts.list.reduce(add, past.history)));
      past.after.set(facts.id, next);
    }
    return next;
  }

  #post(station: Station, letter: Letter): Station {
    let next = station.withLetter.get(letter);
    if (!next) {
      const inbox = [...new Set(station.inbox).add(letter)].sort((a, b) => a.id - b.id);
      next = this.#station(station.peer, inbox);
      station.withLetter.set(letter, next);
    }
    return next;
  }

  #station(peer: Peer, letters: readonly Letter[]): Station {
    const inbox = letters.filter((letter) => {
      if (letter.isKept || !this.#ignores(peer, letter)) return true;
      letter.droppedAt.add(peer);
      return false;
    });
    const key = `${peer.id}:${inbox.map(({ id }) => id)}`;
    return this.#stations.intern(key, (id) => ({ id, peer, inbox, withLetter: new Map() }));
  }

  #stationAt(row: Row, self: number): Station {
    return this.#stations.items[row[self] as number] as Station;
  }

  #peer(state: PeerState): Peer {
    return this.#peers.intern(keyOf(state), (id) => ({
      id,
      state,
      edges: new Map(),
      successors: new Set(),
    }));
  }

  #letter(envelope: Envelope): Letter {
    return this.#letters.intern(String(numberOf(envelope)), (id) => ({
      id,
      input: { kind: 'receive', envelope },
      droppedAt: new Set(),
      isKept: false,
    }));
  }

  #past(history: History): Past {
    return this.#pasts.intern(JSON.stringify(history), (id) => ({ id, history, after: new Map() }));
  }
}
