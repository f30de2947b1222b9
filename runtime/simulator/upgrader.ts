/** Moves peers between the first release and this one, in the midst of faults. */
import { FIRST_FEATURE_LEVEL, LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import type { Counts } from './checkers/coverage.ts';
import type { Progress } from './checkers/progress.ts';
import type { Cluster, Observer } from './cluster.ts';
import type { SimulatedPeer } from './world/peer.ts';

const isNew = ({ release }: SimulatedPeer): boolean => release === LATEST_FEATURE_LEVEL;

export class Upgrader implements Observer<SimulatedPeer> {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  /** Each set of peers that were all running the new release at one moment. */
  readonly #together: Set<PeerId>[] = [];
  /** From then on the level may rise at any time, so no peer goes back. */
  #isProposed = false;
  #hasRisen = false;
  #isFinished = false;

  /** The cluster must not have run yet. */
  constructor(cluster: Cluster, counts: Counts) {
    this.#cluster = cluster;
    this.#counts = counts;
    for (const peer of cluster.peers) {
      peer.release = cluster.dice.chance(0.4) ? LATEST_FEATURE_LEVEL : FIRST_FEATURE_LEVEL;
    }
    cluster.observe(this);
    this.#actSoon();
  }

  started(): void {
    const upgraded = this.#cluster.peers.filter((peer) => peer.running && isNew(peer));
    this.#together.push(new Set(upgraded.map(({ id }) => id)));
  }

  sent(_: SimulatedPeer, { message }: Envelope): void {
    if (message.type === 'propose' && message.value.kind === 'upgrade') this.#isProposed = true;
  }

  received(peer: SimulatedPeer, { address, message }: Envelope): void {
    if (message.type !== 'upgraded' || address !== 'gateway' || this.#hasRisen) return;
    const { members } = peer.status().membership;
    this.#hasRisen = true;
    if (!this.#isFinished) this.#counts['levels raised amid faults']++;
    if (this.#together.some((ids) => members.every(({ id }) => ids.has(id)))) return;
    const detail = `peer ${peer.id} raised it, though the members never all supported it at once`;
    this.#cluster.violate('the level waits for every member', detail);
  }

  finish(): void {
    this.#isFinished = true;
    for (const peer of this.#cluster.peers) if (!isNew(peer)) this.#move(peer);
  }

  /** On the healed cluster. */
  judge(progress: Progress): Promise<void> {
    return progress.untilEveryPeer(
      'is at the latest feature level',
      ({ running }) => running?.store.featureLevel === LATEST_FEATURE_LEVEL,
    );
  }

  #actSoon(): void {
    const { dice, options } = this.#cluster;
    this.#cluster.after(dice.between(0, 8) * options.commitIntervalMs, () => {
      if (this.#isFinished) return;
      const { peers } = this.#cluster;
      const mayGoBack = !this.#isProposed && dice.chance(0.3);
      const movable = peers.filter((peer) => isNew(peer) === mayGoBack);
      if (movable.length > 0) this.#move(dice.pick(movable));
      this.#actSoon();
    });
  }

  /** A peer that is down stays down. */
  #move(peer: SimulatedPeer): void {
    const { dice, options } = this.#cluster;
    const wasUp = peer.process !== undefined;
    this.#counts[isNew(peer) ? 'peers taken back' : 'upgraded peers']++;
    peer.crash();
    peer.release = isNew(peer) ? FIRST_FEATURE_LEVEL : LATEST_FEATURE_LEVEL;
    peer.noteFault('release', `feature level ${peer.release}`);
    if (!wasUp) return;
    if (this.#isFinished) peer.start();
    else this.#cluster.after(dice.skewed(16) * options.commitIntervalMs, () => peer.start());
  }
}
