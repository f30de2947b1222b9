/** Clusters on narrow and long links, in virtual time. Each trial returns what it measured. */
import type { StateMachine } from '../../../machines/state/state-machine.ts';
import { Cluster, type ClusterOptions } from '../../../runtime/simulator/cluster.ts';

/** It keeps nothing, so a trial costs little more than its messages. */
const FORGETFUL = { apply: () => null, query: () => null } as StateMachine;

export const write = (bytes: number) => ({ kind: 'command', body: new Uint8Array(bytes) }) as const;

export async function settled(options: Partial<ClusterOptions>) {
  const cluster = new Cluster({ machine: FORGETFUL, segmentBytes: 2 ** 22, ...options });
  await cluster.elect();
  await cluster.runFor(500 + 3 * cluster.options.roundTripMs);
  const leader = await cluster.elect();
  const followers = cluster.peers.filter((peer) => peer !== leader);
  return { cluster, leader, followers };
}

export const highestBallot = ({ peers }: Cluster) =>
  Math.max(...peers.map((peer) => (peer.running ? peer.snapshot('acceptor').context.promised : 0)));

/** Each writer, a peer and a size, writes again as soon as it is answered. */
export async function load(cluster: Cluster, writers: [number, number][], durationMs: number) {
  const [ballot, startMs] = [highestBallot(cluster), cluster.nowMs];
  let [bytes, failed, busy] = [0, 0, writers.length];
  const next = (id: number, size: number) =>
    cluster.submit(id, {
      ...write(size),
      done({ ok }) {
        if (ok) bytes += size;
        else failed++;
        if (cluster.nowMs < startMs + durationMs) cluster.after(0, () => next(id, size));
        else busy--;
      },
    });
  for (const [id, size] of writers) next(id, size);
  await cluster.runUntil('the writers stop', () => busy === 0, durationMs + 60_000);
  const mbps = (8 * bytes) / 1000 / (cluster.nowMs - startMs);
  return { bytes, mbps, failed, hadElection: highestBallot(cluster) !== ballot };
}

/** Kills the leader, and gives the time until a write through a survivor is answered. */
export async function failOver(cluster: Cluster, through?: number) {
  const startMs = cluster.nowMs;
  cluster.leader?.crash();
  const id = through ?? cluster.peers.find(({ running }) => running)?.id;
  await cluster.elect();
  const { ok } = await cluster.call(id as number, write(10));
  return ok ? cluster.nowMs - startMs : Infinity;
}
