/** What must hold after every step, checked from the messages that pass and the acceptors' state. */
import { type Ballot, formatBallot, NO_BALLOT } from '../../../machines/paxos/ballot.ts';
import {
  type Instance,
  isSameValue,
  membershipAfter,
  type Value,
} from '../../../machines/paxos/instance.ts';
import { isRemoved, type Membership, type PeerId } from '../../../machines/paxos/membership.ts';
import type { Accept, Accepted, Apply, Envelope } from '../../../machines/paxos/messages.ts';
import { instanceAt } from '../../../machines/paxos/slots.ts';
import { describeValue } from '../../trace/summary.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import type { Observer, World } from '../world/world.ts';

interface Proposal {
  readonly value: Value;
  readonly votes: Set<PeerId>;
}

interface Slot {
  readonly proposals: Map<Ballot, Proposal>;
  /** What the first peer to commit it committed, and whose votes count in it. */
  decision?: { readonly value: Value; readonly membership: Membership };
  /** What the first peer to execute it applied, and its store's digest afterwards. */
  execution?: { readonly value: Value; readonly digest: number };
}

/** What one peer has vouched for, over all its lives. */
interface Commitments {
  /** The highest ballot that it has promised or voted at. */
  given: Ballot;
  /** Its acceptor's ballot, which a crash may take back to `given`. */
  promised: Ballot;
  lastSaved: number;
  lastExecuted: number;
}

export class Invariants implements Observer<SimulatedPeer> {
  readonly #world: World<SimulatedPeer>;
  readonly #slots = new Map<number, Slot>();
  readonly #commitments = new Map<PeerId, Commitments>();
  /** It governs the first slot that no peer has committed. */
  #membership: Membership;
  #lastDecided = 0;
  #lastExecuted = 0;
  /** For each batch of reads, the last slot that any peer had executed when it was first sent. */
  readonly #reads = new Map<string, number>();

  constructor(world: World<SimulatedPeer>, founders: Membership) {
    this.#world = world;
    this.#membership = founders;
  }

  /** The last slot that any peer has committed. */
  get lastDecided(): number {
    return this.#lastDecided;
  }

  get membership(): Membership {
    return this.#membership;
  }

  expelled({ id, hasLostState }: SimulatedPeer): void {
    if (hasLostState || isRemoved(this.#membership, id)) return;
    this.#world.violate('no sound member is refused', `peer ${id} was told to stop`);
  }

  /** Nothing that a wiped peer says counts, so a quorum that needs its vote is none. */
  started(peer: SimulatedPeer): void {
    if (peer.hasLostState) return;
    const commitments = this.#commitmentsOf(peer.id);
    commitments.promised = commitments.given;
    const { log } = peer.snapshot('acceptor').context;
    for (const [index, { proposals, decision }] of this.#slots) {
      const kept = instanceAt(log.slots, index);
      if (index <= log.trimmed || (kept && decision && isSame(kept.value, decision.value)))
        continue;
      for (const [ballot, { votes }] of proposals) {
        if (!votes.has(peer.id) || (kept && kept.ballot >= ballot)) continue;
        const vote = `slot ${index} at ${formatBallot(ballot)}`;
        this.#world.violate('votes survive a crash', `peer ${peer.id} forgot ${vote}`);
      }
    }
  }

  sent({ id, hasLostState }: SimulatedPeer, { to, message }: Envelope): void {
    if (hasLostState) return;
    const commitments = this.#commitmentsOf(id);
    if (message.type === 'promise' || message.type === 'accepted') {
      commitments.given = Math.max(commitments.given, message.ballot);
    }
    if (message.type === 'read' && !this.#reads.has(`${id} ${message.id}`)) {
      this.#reads.set(`${id} ${message.id}`, this.#lastExecuted);
    }
    if (message.type === 'accept') this.#onProposal(message);
    else if (message.type === 'accepted') this.#onVote(message);
    else if (message.type === 'execute') this.#onCommit(id, message.instance);
    else if (
      message.type === 'commit' &&
      message.globalLastExecuted > this.#commitmentsOf(to).lastSaved
    ) {
      this.#world.violate(
        'global_last_executed is saved everywhere',
        `peer ${id} announced ${message.globalLastExecuted}, which peer ${to} has not saved`,
      );
    }
  }

  received(peer: SimulatedPeer, { address, message }: Envelope): void {
    if (peer.hasLostState) return;
    const commitments = this.#commitmentsOf(peer.id);
    if (message.type === 'apply') this.#onApply(peer, message);
    else if (message.type === 'serve') this.#onServe(peer.id, message.id);
    else if (message.type === 'saved' && address === 'executor') {
      // This one is the store's. What the executor tells the acceptor is under test.
      commitments.lastSaved = Math.max(commitments.lastSaved, message.lastExecuted);
    } else if (message.type === 'restored' && address === 'gateway') {
      const { lastExecuted } = message.checkpoint;
      if (lastExecuted < commitments.lastSaved) {
        const detail = `peer ${peer.id} saved slot ${commitments.lastSaved} and is back at ${lastExecuted}`;
        this.#world.violate('saved state survives a crash', detail);
      }
      commitments.lastSaved = commitments.lastExecuted = lastExecuted;
      if (lastExecuted > 0) this.#checkDigest(peer, lastExecuted);
    }
  }

  stepped(peer: SimulatedPeer | undefined): void {
    if (!peer?.running || peer.hasLostState) return;
    const commitments = this.#commitmentsOf(peer.id);
    const { promised, log } = peer.snapshot('acceptor').context;
    if (promised < commitments.promised) {
      const fall = `from ${formatBallot(commitments.promised)} to ${formatBallot(promised)}`;
      this.#world.violate('promises never fall', `peer ${peer.id} went ${fall}`);
    }
    commitments.promised = promised;
    if (log.trimmed > commitments.lastSaved) {
      const detail = `peer ${peer.id} trimmed slot ${log.trimmed}, having saved ${commitments.lastSaved}`;
      this.#world.violate('only saved slots are trimmed', detail);
    }
  }

  #onProposal({ ballot, index, value }: Accept): void {
    const { proposals } = this.#slot(index);
    const earlier = proposals.get(ballot);
    if (!earlier) proposals.set(ballot, { value, votes: new Set() });
    else if (!isSame(earlier.value, value)) {
      const place = `slot ${index} at ${formatBallot(ballot)}`;
      this.#conflict('one value per ballot and slot', place, earlier.value, value);
    }
  }

  #onVote({ from, ballot, index }: Accepted): void {
    this.#slot(index).proposals.get(ballot)?.votes.add(from);
    this.#checkChoices(index);
  }

  #onCommit(peer: PeerId, { index, value }: Instance): void {
    const slot = this.#slot(index);
    if (!slot.decision) {
      slot.decision = { value, membership: this.#membership };
      this.#membership = membershipAfter(this.#membership, value);
      if (index !== ++this.#lastDecided || this.#checkChoices(index) === 0) {
        const detail = `peer ${peer} committed ${describeValue(value)} in slot ${index}`;
        this.#world.violate('only chosen values are committed', detail);
      }
    } else if (!isSame(slot.decision.value, value)) {
      this.#conflict(
        'one value per slot',
        `slot ${index} at peer ${peer}`,
        slot.decision.value,
        value,
      );
    }
  }

  /** Counts the ballots at which a majority has voted, without the quorum code under test. */
  #checkChoices(index: number): number {
    const { proposals, decision } = this.#slot(index);
    if (!decision) return 0;
    const voters = decision.membership.members.filter(({ voter }) => voter);
    let choices = 0;
    for (const [ballot, { value, votes }] of proposals) {
      if (2 * voters.filter(({ id }) => votes.has(id)).length <= voters.length) continue;
      choices++;
      if (isSame(value, decision.value)) continue;
      const place = `slot ${index} at ${formatBallot(ballot)}`;
      this.#conflict('one value per slot', place, decision.value, value);
    }
    return choices;
  }

  #onApply(peer: SimulatedPeer, { index, value }: Apply): void {
    const commitments = this.#commitmentsOf(peer.id);
    if (index !== ++commitments.lastExecuted) {
      const detail = `peer ${peer.id} executed slot ${index} in place of ${commitments.lastExecuted}`;
      this.#world.violate('executed prefixes agree', detail);
    }
    this.#lastExecuted = Math.max(this.#lastExecuted, index);
    const slot = this.#slot(index);
    slot.execution ??= { value, digest: peer.running?.store.digest ?? 0 };
    if (!isSame(slot.execution.value, value)) {
      const place = `slot ${index} at peer ${peer.id}`;
      this.#conflict('executed prefixes agree', place, slot.execution.value, value);
    }
    this.#checkDigest(peer, index);
  }

  /** Stricter than linearizability, which a stale read breaks only if its key has changed. */
  #onServe(peer: PeerId, read: number): void {
    const needed = this.#reads.get(`${peer} ${read}`) ?? 0;
    const { lastExecuted } = this.#commitmentsOf(peer);
    if (lastExecuted >= needed) return;
    const detail = `peer ${peer} read at slot ${lastExecuted}, after slot ${needed} had run`;
    this.#world.violate('reads are not stale', detail);
  }

  #checkDigest(peer: SimulatedPeer, index: number): void {
    if (peer.running?.store.digest === this.#slot(index).execution?.digest) return;
    this.#world.violate('stores agree', `peer ${peer.id} has another state after slot ${index}`);
  }

  #conflict(invariant: string, place: string, first: Value, second: Value): void {
    const values = `${describeValue(second)}, but earlier ${describeValue(first)}`;
    this.#world.violate(invariant, `${place} has ${values}`);
  }

  #slot(index: number): Slot {
    if (!this.#slots.has(index)) this.#slots.set(index, { proposals: new Map() });
    return this.#slots.get(index) as Slot;
  }

  #commitmentsOf(id: PeerId): Commitments {
    if (!this.#commitments.has(id)) {
      this.#commitments.set(id, {
        given: NO_BALLOT,
        promised: NO_BALLOT,
        lastSaved: 0,
        lastExecuted: 0,
      });
    }
    return this.#commitments.get(id) as Commitments;
  }
}

/** Peers tell batches apart by name. This makes sure that the name is enough. */
function isSame(a: Value, b: Value): boolean {
  if (!isSameValue(a, b)) return false;
  return a.kind !== 'batch' || b.kind !== 'batch' || Buffer.compare(a.commands, b.commands) === 0;
}
