/** Who is healthy and who can talk, from the simulated world alone and not from the peers' beliefs. */
import type { Cluster } from '../cluster.ts';
import type { SimulatedPeer } from '../world/peer.ts';

export interface Majority {
  /** Healthy voters, each of which can talk with every other. */
  readonly peers: readonly SimulatedPeer[];
  /** No other running peer reaches some of them and not the rest, or only one way. */
  readonly isUndisturbed: boolean;
}

export function healthyMajority(cluster: Cluster): Majority | undefined {
  const { network, membership, peers } = cluster;
  if (network.drops || network.impairments.loss > 0 || network.impairments.reordering > 0)
    return undefined;
  if (peers.some(hasStuckRole)) return undefined;
  const voters = membership.members.filter(({ voter }) => voter);
  const healthy = peers.filter(
    (peer) => isHealthy(peer) && voters.some(({ id }) => id === peer.id),
  );
  const cuts = (a: SimulatedPeer, b: SimulatedPeer): number =>
    Number(network.isCut(a.id, b.id)) + Number(network.isCut(b.id, a.id));
  for (const first of healthy) {
    const group = [first];
    for (const peer of healthy) {
      if (peer !== first && group.every((other) => cuts(peer, other) === 0)) group.push(peer);
    }
    if (2 * group.length <= voters.length) continue;
    const isAllOrNothing = (peer: SimulatedPeer): boolean =>
      [0, 2].some((count) => group.every((other) => cuts(peer, other) === count));
    return {
      peers: group,
      isUndisturbed: peers.filter(({ process }) => process).every(isAllOrNothing),
    };
  }
  return undefined;
}

function isHealthy({ process, disk, isHung, hasLostState }: SimulatedPeer): boolean {
  if (!process || isHung || hasLostState || disk.full || disk.failSyncs) return false;
  return !process.threads.some(({ isPaused }) => isPaused);
}

/** Only the acceptor's thread and the executor's can block on a disk, and only they are watched. */
function hasStuckRole({ process }: SimulatedPeer): boolean {
  if (!process || process.threadOf('acceptor').isPaused) return false;
  return process.threads.some(
    (thread) => thread.isPaused && thread !== process.threadOf('executor'),
  );
}
