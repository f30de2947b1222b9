/**
 * Puts an earlier copy of one peer's directory back. Paxos cannot survive that, so it comes after
 * the history has been judged, and only what the manual promises is checked.
 */
import { explainConflict } from '../../actors/divergence/wording.ts';
import { ExpelledError } from '../../actors/host/operator-error.ts';
import type { RangeResult } from '../../machines/state/kv/commands.ts';
import type { Counts } from './checkers/coverage.ts';
import type { Progress } from './checkers/progress.ts';
import type { Cluster } from './cluster.ts';
import type { SimulatedPeer } from './world/peer.ts';

/** On a healed cluster in which every peer is a voter. */
export async function rollBackDisk(
  cluster: Cluster,
  progress: Progress,
  counts: Counts,
): Promise<void> {
  const { dice, peers } = cluster;
  const [victim, ...others] = dice.shuffled(peers);
  if (!victim || peers.length < 3 || peers.length % 2 === 0) return;
  const image = await victim.takeImage();
  victim.start();
  const laggards = dice.chance(0.6) ? others.splice(0, peers.length >> 1) : [];
  for (const peer of laggards) peer.crash();
  await progress.demand('forgotten');
  await progress.untilEveryPeer('has saved the write', hasSavedAll, [victim, ...others]);

  cluster.dropInvariants();
  victim.rollBack(image);
  if (laggards.length === 0) {
    // The others have all that it forgot. It catches up, or finds that it is expected to be ahead.
    mayStop(cluster, victim, () => {});
    victim.start();
    await expectEverywhere(cluster, progress, peers, 'forgotten');
    if (victim.running) counts['rolled-back peers caught up']++;
    await progress.demand();
    return;
  }

  // With the laggards it is a majority that lacks the write.
  const majority = [victim, ...laggards];
  const lastForgotten = Math.max(...others.map((peer) => peer.status().lastIndex));
  for (const peer of others) peer.crash();
  for (const peer of majority) peer.start();
  // A forgotten vote could still win any slot that is open, and split the majority itself.
  do await progress.demand('new');
  while (majority.some((peer) => peer.status().lastExecuted < lastForgotten));
  await progress.untilEveryPeer('has saved the writes', hasSavedAll, majority);
  for (const peer of others) {
    mayStop(cluster, peer, () => counts['contradicted peers']++);
    peer.start();
  }
  await expectEverywhere(cluster, progress, peers, 'new');
  await progress.demand();
}

function mayStop(cluster: Cluster, peer: SimulatedPeer, stopped: () => void): void {
  peer.onFailure = (error) => {
    if (error instanceof ExpelledError || explainConflict(error as Error)) stopped();
    else cluster.violate('a diverged peer says why it stops', `peer ${peer.id}: ${error}`);
  };
}

function hasSavedAll(peer: SimulatedPeer): boolean {
  const { lastSaved, checkpoint } = peer.snapshot('executor').context;
  return lastSaved === checkpoint.lastExecuted;
}

/** Each peer must show this key to a linearizable read, or else stop without answering. */
async function expectEverywhere(
  cluster: Cluster,
  progress: Progress,
  peers: readonly SimulatedPeer[],
  key: string,
): Promise<void> {
  const waiting = new Set(peers);
  const read = (peer: SimulatedPeer): void => {
    if (!peer.process) return void waiting.delete(peer);
    cluster.submit<RangeResult>(peer.id, {
      kind: 'query',
      body: { op: 'range', key },
      done(outcome) {
        if (!outcome.ok) return cluster.after(cluster.options.commitIntervalMs, () => read(peer));
        waiting.delete(peer);
        if (outcome.result.count === 1) return;
        const detail = `peer ${peer.id} read no key "${key}", which the majority has`;
        cluster.violate('a diverged peer does not answer', detail);
      },
    });
  };
  for (const peer of peers) read(peer);
  await progress.until('every peer has answered or stopped', () => waiting.size === 0);
}
