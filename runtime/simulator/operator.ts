/** An operator who changes the membership and the leader through any peer, in the midst of faults. */
import type { AdminOutcome, Change, Changed } from '../../actors/membership/admin.ts';
import type { ClusterAdmin } from '../../actors/membership/cluster-admin.ts';
import type { Member, Membership, PeerId } from '../../machines/paxos/membership.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import type { Counts } from './checkers/coverage.ts';
import type { Cluster } from './cluster.ts';
import { healEverything } from './faults.ts';
import type { SimulatedPeer } from './world/peer.ts';
import type { Process } from './world/process.ts';
import type { Observer } from './world/world.ts';

const MAX_MEMBERS = 7;
const MAX_FINAL_ATTEMPTS = 20;

/** An operator who loses a disk changes nothing else, since that could cost the quorum for good. */
export type Duty = 'changes' | 'lost disk';

export class Operator implements Observer<SimulatedPeer> {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  /** Every membership that a peer has executed, by version. */
  readonly #memberships: Membership[];
  /** The membership version of each peer's save under way, and of the last that it finished. */
  readonly #saving = new Map<PeerId, number>();
  readonly #saved = new Map<PeerId, number>();
  /** A request is lost with the process that took it. */
  readonly #requests = new Set<{ peer: SimulatedPeer; process: Process }>();
  readonly #refusedClaims = new Set<string>();
  readonly #started = new Set<PeerId>();
  readonly #duty: Duty;
  /** The member whose disk was wiped. */
  #wiped: { readonly member: Member; isReplaced: boolean } | undefined;
  #refused = false;
  #names = 0;
  #isFinishing = false;

  constructor(cluster: Cluster, counts: Counts, duty: Duty) {
    this.#duty = duty;
    this.#cluster = cluster;
    this.#counts = counts;
    this.#memberships = [cluster.peer(0).identity.founders];
    for (const { id } of cluster.peers) this.#started.add(id);
    cluster.observe(this);
    this.#actSoon();
  }

  get #membership(): Membership {
    return this.#memberships.at(-1) as Membership;
  }

  received({ id }: SimulatedPeer, { address, message }: Envelope): void {
    if (message.type === 'save') this.#saving.set(id, message.checkpoint.membership.version);
    else if (message.type === 'saved' && address === 'executor') {
      this.#saved.set(id, Math.max(this.#saved.get(id) ?? 0, this.#saving.get(id) ?? 0));
    } else if (message.type === 'restored') {
      this.#saved.set(id, message.checkpoint.membership.version);
    } else if (message.type === 'elected') {
      const changes = message.instances.filter(({ value }) => value.kind === 'membership');
      this.#counts['recovered changes'] += changes.length;
    } else if (message.type === 'reconfigured') this.#onReconfigured(message.membership);
  }

  expelled({ id }: SimulatedPeer): void {
    if (id === this.#wiped?.member.id) this.#refused = true;
  }

  /** Heals the cluster, and leaves it with exactly its members as peers, all of them voters. */
  async finish(): Promise<void> {
    const cluster = this.#cluster;
    const isIdle = (): boolean =>
      [...this.#requests].every(({ peer, process }) => peer.process !== process);
    this.#isFinishing = true;
    healEverything(cluster);
    await cluster.runUntil('the operator has every answer', isIdle);
    // A peer that was being stopped is down again.
    healEverything(cluster);

    for (let attempt = 0; this.#wiped && !this.#wiped.isReplaced; attempt++) {
      if (attempt === MAX_FINAL_ATTEMPTS) cluster.violate('progress', 'healed, no replacement');
      await cluster.runUntil('the wiped peer is refused', () => this.#refused);
      await cluster.runFor(4 * cluster.options.commitIntervalMs);
      this.#replaceWiped();
      await cluster.runUntil('the operator has an answer', isIdle);
    }

    // One more change ends the chances of any that still lies in some minority's log.
    let isFinal = false;
    for (let attempt = 0; !isFinal; attempt++) {
      if (attempt === MAX_FINAL_ATTEMPTS) cluster.violate('progress', 'healed, no change succeeds');
      const leader = await cluster.elect();
      const change = { kind: 'update', id: leader.id, clientAddress: this.#newAddress() } as const;
      this.#ask(
        leader,
        (clusterAdmin) => clusterAdmin.change(change),
        (outcome) => {
          isFinal = outcome.ok;
        },
      );
      await cluster.runUntil('the operator has an answer', isIdle);
    }

    for (const { id } of this.#membership.members) this.#start(id);
    const isSettled = ({ id, voter }: Member): boolean =>
      voter && this.#saved.get(id) === this.#membership.version;
    await cluster.runUntil('every learner is promoted', () =>
      this.#membership.members.every(isSettled),
    );
    for (const { id } of cluster.peers) {
      if (!this.#membership.members.some((member) => member.id === id)) cluster.scrap(id);
    }
    const claims = this.#memberships.flatMap(({ members }) => members.map((m) => m.incarnation));
    const refused = claims.find((claim) => claim && this.#refusedClaims.has(claim));
    if (refused) cluster.violate('a refused change has no effect', `${refused} has a seat`);
  }

  #onReconfigured(membership: Membership): void {
    if (membership.version < this.#memberships.length) return;
    const voters = ({ members }: Membership): number => members.filter((m) => m.voter).length;
    if (voters(membership) > voters(this.#membership)) this.#counts.promotions++;
    this.#memberships.push(membership);
  }

  #actSoon(): void {
    const { dice, options } = this.#cluster;
    this.#cluster.after(dice.between(0, 8) * options.commitIntervalMs, () => {
      if (this.#isFinishing) return;
      if (this.#duty === 'changes') this.#act();
      else if (this.#wiped) this.#replaceWiped();
      else this.#wipe();
      this.#actSoon();
    });
  }

  #act(): void {
    const { dice, leader } = this.#cluster;
    const { members } = this.#membership;
    const leading = members.find(({ id }) => id === leader?.id);
    const member = leading && dice.chance(0.4) ? leading : dice.pick(members);
    const grow = members.length < MAX_MEMBERS ? (['join', 'add'] as const) : [];
    switch (dice.pick([...grow, 'remove', 'remove', 'replace', 'hand over', 'stop'] as const)) {
      case 'join':
        this.#join(this.#newAddress());
        break;
      // Two peers race for the seat.
      case 'add':
        this.#change({ kind: 'add', address: this.#newAddress() }, ({ address }) => {
          this.#join(address);
          this.#join(address);
        });
        break;
      case 'remove':
        this.#change({ kind: 'remove', id: member.id }, () => {
          this.#counts.removals++;
          this.#discard(member.id);
        });
        break;
      case 'replace':
        this.#replace(member);
        break;
      case 'hand over':
        this.#ask(
          this.#anyPeer(),
          (clusterAdmin) => clusterAdmin.handOver(member.id),
          ({ ok }) => {
            if (ok && member !== leading) this.#counts.handovers++;
          },
        );
        break;
      case 'stop':
        if (leader) this.#stop(leader);
        break;
    }
  }

  /** Only where the docs promise a refusal: the peers that never knew it make no majority with it. */
  #wipe(): void {
    const { dice, peers, leader, lastDecided } = this.#cluster;
    const peer = leader && dice.chance(0.4) ? leader : dice.pick(peers);
    const strangers = peers.filter(({ roster }) => roster[peer.id] === undefined);
    const member = this.#membership.members.find(({ id }) => id === peer.id);
    if (!member || lastDecided === 0 || 2 * strangers.length > peers.length || peers.length < 3) {
      return;
    }
    this.#wiped = { member, isReplaced: false };
    peer.wipe();
    peer.start();
  }

  #replaceWiped(): void {
    const isAsking = [...this.#requests].some(({ peer, process }) => peer.process === process);
    if (!this.#wiped || this.#wiped.isReplaced || !this.#refused || isAsking) return;
    this.#join(this.#wiped.member.address, this.#wiped.member.id);
  }

  #join(address: string, predecessor?: PeerId): void {
    const incarnation = `claim-${++this.#names}`;
    const mayReplace = predecessor !== undefined;
    const join = { kind: 'join', address, incarnation, mayAdd: !mayReplace, mayReplace } as const;
    this.#change(join, ({ id }) => {
      if (this.#started.has(id))
        this.#cluster.violate('ids are never reused', `two peers got ${id}`);
      this.#start(id);
      this.#counts[mayReplace ? 'replacements' : 'joins']++;
      if (mayReplace) this.#discard(predecessor);
      if (!this.#wiped) return;
      this.#wiped.isReplaced = true;
      this.#counts['wiped peers replaced']++;
    });
  }

  /** As `--replace` does, it keeps the old disk until the cluster has agreed. */
  #replace({ id, address }: Member): void {
    const cluster = this.#cluster;
    if (!this.#started.has(id)) return;
    cluster.peer(id).crash();
    cluster.after(12 * cluster.options.commitIntervalMs, () => cluster.peer(id).start());
    this.#join(address, id);
  }

  #stop(peer: SimulatedPeer): void {
    this.#ask(
      peer,
      (clusterAdmin) => clusterAdmin.retire(),
      () => {
        if (this.#cluster.leader !== peer) this.#counts['handovers at a stop']++;
        peer.crash();
        peer.start();
      },
    );
  }

  /** The cluster must do without it from this moment, even if the power fails. Or it lingers. */
  #discard(id: PeerId): void {
    const cluster = this.#cluster;
    if (!this.#started.has(id) || cluster.dice.chance(0.3)) return;
    cluster.scrap(id);
    if (this.#isFinishing || cluster.dice.chance(0.7)) return;
    for (const peer of cluster.peers) peer.cutPower();
    for (const peer of cluster.peers) peer.start();
  }

  #change(change: Change, then: (member: Member) => void): void {
    const done = (outcome: AdminOutcome<Changed>): void => {
      if (outcome.ok) {
        this.#checkSaved(outcome.result.membership);
        then(outcome.result.member);
      } else if (outcome.code === 'unknown') this.#counts['unknown changes']++;
      else {
        this.#counts['refused changes']++;
        if (change.kind === 'join') this.#refusedClaims.add(change.incarnation);
      }
    };
    this.#ask(this.#anyPeer(), (clusterAdmin) => clusterAdmin.change(change), done);
  }

  #checkSaved({ version, members }: Membership): void {
    const voters = members.filter(({ voter }) => voter);
    const saved = voters.filter(({ id }) => (this.#saved.get(id) ?? 0) >= version);
    if (2 * saved.length > voters.length) return;
    const detail = `${saved.length} of ${voters.length} voters have saved version ${version}`;
    this.#cluster.violate('an answered change is saved by a quorum', detail);
  }

  #ask<Answer>(
    peer: SimulatedPeer,
    ask: (clusterAdmin: ClusterAdmin) => Promise<Answer>,
    then: (answer: Answer) => void,
  ): void {
    const { process, running, hasLostState } = peer;
    if (!process || !running || hasLostState) return;
    const request = { peer, process };
    const answered = (answer: Answer): void =>
      this.#cluster.after(0, () => {
        this.#requests.delete(request);
        then(answer);
      });
    this.#requests.add(request);
    process
      .threadOf('gateway')
      .at(0, () => void ask(running.execution.clusterAdmin).then(answered));
  }

  #start(id: PeerId): void {
    if (!this.#started.has(id)) this.#cluster.add(id);
    this.#started.add(id);
  }

  #anyPeer(): SimulatedPeer {
    return this.#cluster.dice.pick(this.#cluster.peers);
  }

  #newAddress(): string {
    return `newcomer-${++this.#names}.invalid:2378`;
  }
}
