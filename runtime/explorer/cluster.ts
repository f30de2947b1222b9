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

interface Packet {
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
  readonly sent: readonly Packet[];
  readonly facts: { readonly id: number; readonly list: readonly Fact[] };
  isTaken: boolean;
}

/** A peer, with the messages on their way to it. */
interface LocalState {
  readonly id: number;
  readonly peer: Peer;
  readonly inbox: readonly Packet[];
  readonly withPacket: Map<Packet, LocalState>;
  moves?: Move[];
}

interface Move {
  readonly edge: Edge;
  readonly consumed?: Packet;
  next?: LocalState;
}

interface HistoryNode {
  readonly id: number;
  readonly history: History;
  readonly after: Map<number, HistoryNode | Violation>;
}

export class Cluster {
  readonly size: number;
  readonly #bounds: Bounds;
  readonly #steps: RoleSteps;
  readonly #isMembershipFixed: boolean;
  /** The peers that belong to every membership, whom a leader's gle must wait for. */
  readonly #permanent: number[];
  readonly #packets = new Interner<Packet>();
  readonly #peers = new Interner<Peer>();
  readonly #facts = new Interner<Edge['facts']>();
  readonly #histories = new Interner<HistoryNode>();
  #locals = new Interner<LocalState>();

  constructor(subject: Subject, bounds: Bounds) {
    this.size = bounds.peers ?? 3;
    this.#bounds = bounds;
    this.#steps = new RoleSteps(subject);
    this.#isMembershipFixed = isMembershipFixed(bounds);
    this.#permanent = [0, 1, 2].filter((id) => isPermanent(bounds, nameOf(id)));
  }

  first(): Row {
    const locals = PEER_NAMES.slice(0, this.size).map((_, self) => {
      const { peer } = new PeerStep(this.#steps, this.#bounds, unborn(self)).boot();
      return this.#local(this.#peer(peer), []).id;
    });
    return Int32Array.of(...locals, this.#historyNode(NO_HISTORY).id);
  }

  peerAt(row: Row, self: number): PeerState {
    return this.#localAt(row, self).peer.state;
  }

  historyAt(row: Row): History {
    return (this.#histories.items[row[this.size] as number] as HistoryNode).history;
  }

  withEmptyNetwork(row: Row): Row {
    return row.map((id, self) =>
      self < this.size ? this.#local(this.#localAt(row, self).peer, []).id : id,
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
      const local = this.#localAt(row, self);
      local.moves ??= this.#movesOf(local);
      const capture = this.#capture(row, local.peer);
      for (const move of capture ? [...local.moves, capture] : local.moves) {
        if (!mayCrash && move.edge.input.kind === 'crash') continue;
        for (let place = 0; place < row.length; place++) next[place] = row[place] as number;
        visit(move.edge, this.#apply(local, move, next) ?? next);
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
    for (const packet of this.#packets.items) {
      if (packet.isKept) continue;
      for (const peer of packet.droppedAt) {
        if (!this.#ignores(peer, packet)) {
          packet.isKept = true;
          isSound = false;
          break;
        }
        for (const successor of peer.successors) packet.droppedAt.add(successor);
      }
    }
    if (!isSound) this.#locals = new Interner();
    return isSound;
  }

  #apply(local: LocalState, move: Move, row: Row): Violation | undefined {
    const { edge, consumed } = move;
    if (edge.to instanceof Violation) return edge.to;
    if (!move.next) {
      edge.from.successors.add(edge.to);
      move.next = this.#local(
        edge.to,
        local.inbox.filter((packet) => packet !== consumed),
      );
    }
    row[edge.to.state.self] = move.next.id;
    for (const packet of edge.sent) {
      const { to } = packet.input.envelope;
      row[to] = this.#post(this.#localAt(row, to), packet).id;
    }
    if (edge.facts.list.length > 0) {
      const node = this.#after(
        this.#histories.items[row[this.size] as number] as HistoryNode,
        edge.facts,
      );
      if (node instanceof Violation) return node;
      row[this.size] = node.id;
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

  #movesOf({ peer, inbox }: LocalState): Move[] {
    peer.ownEdges ??= ownInputs(peer.state, this.#bounds, this.#steps.rules).flatMap(
      (input) => this.#run(peer, input) ?? [],
    );
    const moves: Move[] = peer.ownEdges.map((edge) => ({ edge }));
    for (const packet of inbox) {
      const edge = this.#edge(peer, packet);
      const isOnce = DELIVERED_ONCE.includes(packet.input.envelope.message.type);
      if (edge && !this.#ignores(peer, packet))
        moves.push({ edge, consumed: isOnce ? packet : undefined });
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

  #edge(peer: Peer, packet: Packet): Edge | undefined {
    if (!peer.edges.has(packet.id)) peer.edges.set(packet.id, this.#run(peer, packet.input));
    return peer.edges.get(packet.id);
  }

  #ignores(peer: Peer, packet: Packet): boolean {
    const edge = this.#edge(peer, packet);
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
      sent: step.sent.map((envelope) => this.#packet(envelope)),
      facts: this.#facts.intern(JSON.stringify(step.facts), (id) => ({ id, list: step.facts })),
      isTaken: false,
    };
  }

  #after(node: HistoryNode, facts: Edge['facts']): HistoryNode | Violation {
    let next = node.after.get(facts.id);
    if (!next) {
      const add = (history: History, fact: Fact) => record(history, fact, this.#isMembershipFixed);
      next = orViolation(() => this.#historyNode(facts.list.reduce(add, node.history)));
      node.after.set(facts.id, next);
    }
    return next;
  }

  #post(local: LocalState, packet: Packet): LocalState {
    let next = local.withPacket.get(packet);
    if (!next) {
      const inbox = [...new Set(local.inbox).add(packet)].sort((a, b) => a.id - b.id);
      next = this.#local(local.peer, inbox);
      local.withPacket.set(packet, next);
    }
    return next;
  }

  #local(peer: Peer, packets: readonly Packet[]): LocalState {
    const inbox = packets.filter((packet) => {
      if (packet.isKept || !this.#ignores(peer, packet)) return true;
      packet.droppedAt.add(peer);
      return false;
    });
    const key = `${peer.id}:${inbox.map(({ id }) => id)}`;
    return this.#locals.intern(key, (id) => ({ id, peer, inbox, withPacket: new Map() }));
  }

  #localAt(row: Row, self: number): LocalState {
    return this.#locals.items[row[self] as number] as LocalState;
  }

  #peer(state: PeerState): Peer {
    return this.#peers.intern(keyOf(state), (id) => ({
      id,
      state,
      edges: new Map(),
      successors: new Set(),
    }));
  }

  #packet(envelope: Envelope): Packet {
    return this.#packets.intern(String(numberOf(envelope)), (id) => ({
      id,
      input: { kind: 'receive', envelope },
      droppedAt: new Set(),
      isKept: false,
    }));
  }

  #historyNode(history: History): HistoryNode {
    return this.#histories.intern(JSON.stringify(history), (id) => ({
      id,
      history,
      after: new Map(),
    }));
  }
}
