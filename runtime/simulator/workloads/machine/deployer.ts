/** Restarts the peers on the module's second version, one by one and in the midst of faults. */
import type { PeerId } from '../../../../machines/paxos/membership.ts';
import type { Call } from '../../checkers/calls.ts';
import type { Counts } from '../../checkers/coverage.ts';
import type { Cluster, Observer } from '../../cluster.ts';
import type { SimulatedPeer } from '../../world/peer.ts';
import { MIGRATION_STEPS } from './module.ts';

export class Deployer implements Observer<SimulatedPeer> {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  /** What each peer loads when it starts. */
  readonly #versions = new Map<PeerId, number>();
  readonly #moved = new Set<PeerId>();
  /** The version that made each call. */
  readonly #history: number[] = [];
  #steps = 0;
  #state: 'waiting' | 'deploying' | 'finished' = 'waiting';
  /** A change of membership, or an offer that strays, can complete a round after a peer has gone back. */
  #mayGoBack: boolean;

  constructor(cluster: Cluster, counts: Counts, hasOperator: boolean) {
    this.#cluster = cluster;
    this.#counts = counts;
    this.#mayGoBack = !hasOperator;
    cluster.observe(this);
  }

  get isMigrated(): boolean {
    return this.#steps === MIGRATION_STEPS;
  }

  /** A peer that joins during the deploy has the second. */
  versionOf(id: PeerId): number {
    const version = this.#versions.get(id) ?? (this.#state === 'waiting' ? 1 : 2);
    this.#versions.set(id, version);
    return version;
  }

  begin(): void {
    if (this.#state !== 'waiting') return;
    for (const { id } of this.#cluster.peers) this.versionOf(id);
    this.#state = 'deploying';
    this.#actSoon();
  }

  finish(): void {
    this.begin();
    this.#state = 'finished';
    for (const peer of this.#cluster.peers) if (this.versionOf(peer.id) === 1) this.#move(peer, 2);
  }

  stepped(): void {
    this.#mayGoBack &&= this.#cluster.network.impairments.reordering === 0;
  }

  /** On every peer that makes the call. */
  called({ place, version, given }: Call, peer: SimulatedPeer): void {
    const cluster = this.#cluster;
    const isNew = place === this.#history.length;
    if (isNew) this.#history.push(version);
    if (isNew && given.kind === 'migration') this.#migrated(given.step, peer);
    const expected = isNew ? 1 + Math.sign(this.#steps) : this.#history[place];
    if (version === expected) return;
    const detail = `peer ${peer.id} made call ${place} with version ${version}, not ${expected}`;
    cluster.violate('all switch at one slot', detail);
  }

  #migrated(step: number, peer: SimulatedPeer): void {
    const cluster = this.#cluster;
    if (step !== this.#steps++) {
      cluster.violate('a migration runs once', `step ${step} came in place of ${this.#steps - 1}`);
    }
    if (step > 0) return;
    if (this.#state === 'deploying') this.#counts['versions switched amid faults']++;
    const old = peer.status().membership.members.find(({ id }) => this.#versions.get(id) !== 2);
    if (old) cluster.violate('a switch waits for every member', `peer ${old.id} lacks the version`);
  }

  #actSoon(): void {
    const { dice, options } = this.#cluster;
    // A long pause leaves a cluster of both versions time to do something wrong.
    this.#cluster.after(dice.between(0, dice.pick([1, 1, 10])) * options.commitIntervalMs, () => {
      if (this.#state === 'finished') return;
      const { peers } = this.#cluster;
      const isHeldUp = peers.some(({ id }) => !this.#moved.has(id));
      const version = this.#mayGoBack && isHeldUp && dice.chance(0.25) ? 1 : 2;
      const movable = peers.filter(({ id }) => this.versionOf(id) !== version);
      if (movable.length > 0) this.#move(dice.pick(movable), version);
      this.#actSoon();
    });
  }

  /** A peer that is down stays down. */
  #move(peer: SimulatedPeer, version: number): void {
    const { dice, options } = this.#cluster;
    const wasUp = peer.process !== undefined;
    peer.crash();
    this.#moved.add(peer.id);
    this.#versions.set(peer.id, version);
    peer.noteFault('deploy', `version ${version}`);
    if (!wasUp) return;
    if (this.#state === 'finished') peer.start();
    else this.#cluster.after(dice.skewed(8) * options.commitIntervalMs, () => peer.start());
  }
}
