/** Leases through elections, restarts and stalls. Each case takes the cluster's class, or a mutant's. */
import { expect } from 'vitest';
import { findLease } from '../../../machines/state/kv/lease-table.ts';
import { LeaseWorkload } from '../../../runtime/simulator/workloads/leases.ts';

const command = (body) => ({ kind: 'command', body });

async function start(Cluster, ttlSeconds, options = {}) {
  const cluster = new Cluster(options);
  const leader = await cluster.elect();
  await cluster.runFor(50);
  await cluster.call(leader.id, command({ op: 'grant', id: 1, ttlSeconds }));
  await cluster.runFor(50);
  const isHeld = () => cluster.peers.every(({ running }) => findLease(running.store, 1));
  return { cluster, leader, isHeld };
}

function renewEvery(cluster, intervalMs, peer = () => cluster.leader) {
  if (peer()) cluster.submit(peer().id, command({ op: 'renew', id: 1 }));
  cluster.after(intervalMs, () => renewEvery(cluster, intervalMs, peer));
}

async function handOver(cluster) {
  const { leader } = cluster;
  const { ballot } = leader.snapshot('prepareLoop').context;
  const message = { type: 'takeOver', from: leader.id, ballot };
  leader.send({ to: (leader.id + 1) % 3, address: 'prepareLoop', message });
  await cluster.runUntil('another leads', () => cluster.leader && cluster.leader !== leader);
}

async function restartAll(cluster) {
  for (const peer of cluster.peers) peer.cutPower();
  await cluster.runFor(60_000);
  for (const peer of cluster.peers) peer.start();
  await cluster.elect();
}

async function endsDespite(Cluster, disturb, options) {
  const { cluster, isHeld } = await start(Cluster, 3, options);
  let seconds = 0;
  for (; isHeld() && seconds < 10; seconds++) {
    await disturb(cluster);
    await cluster.runFor(1200);
  }
  expect(seconds).toBeGreaterThanOrEqual(5);
  expect(seconds).toBeLessThanOrEqual(7);
}

/** A violation is thrown only when the cluster next runs. */
async function judge(cluster, workload) {
  await workload.judge();
  await cluster.runFor(1);
}

export const CASES = {
  'a lease ends though leaders keep changing, at the first level': (Cluster) =>
    endsDespite(Cluster, handOver, { featureLevel: 1 }),

  'a lease ends though every peer keeps restarting': (Cluster) => endsDespite(Cluster, restartAll),

  async 'a renewed lease outlasts elections and restarts'(Cluster) {
    const { cluster, isHeld } = await start(Cluster, 2);
    renewEvery(cluster, 700);
    for (const disturb of [handOver, restartAll, handOver, handOver, restartAll, handOver]) {
      await disturb(cluster);
      await cluster.runFor(1000);
    }
    expect(isHeld()).toBeTruthy();
  },

  async 'a long command does not count against a lease'(Cluster) {
    const { cluster, leader, isHeld } = await start(Cluster, 2);
    const follower = cluster.peer((leader.id + 1) % 3);
    renewEvery(cluster, 700, () => follower);
    await cluster.runFor(50);
    for (const peer of cluster.peers) peer.pause('executor');
    await cluster.runFor(5000);
    leader.resume();
    await cluster.runFor(1000);
    for (const peer of cluster.peers) peer.resume();
    await cluster.runFor(500);
    expect(isHeld()).toBeTruthy();
  },

  async "a peer that takes a snapshot in learns a lease's age"(Cluster) {
    const cluster = new Cluster({ maxLogBytes: 1 });
    const leader = await cluster.elect();
    await cluster.runFor(50);
    const absent = cluster.peer((leader.id + 1) % 3);
    absent.crash();
    const { result } = await cluster.call(leader.id, command({ op: 'grant', ttlSeconds: 10 }));
    await cluster.runFor(4000);
    absent.start();
    await cluster.runFor(1000);
    expect(absent.status().snapshotsInstalled).toBe(1);
    const remainingMs = absent.running.execution.leases.remainingMs(result.lease);
    expect(remainingMs).toBeGreaterThanOrEqual(5000);
    expect(remainingMs).toBeLessThan(6500);
  },

  async 'the lease workload passes while leaders keep changing'(Cluster) {
    const cluster = new Cluster();
    await cluster.elect();
    const workload = new LeaseWorkload(cluster);
    for (let round = 0; round < 8; round++) {
      workload.burst();
      await cluster.runFor(1200);
      await handOver(cluster);
    }
    await judge(cluster, workload);
  },

  async 'the lease workload passes while renewals race with expiry and with elections'(Cluster) {
    // Slow syncs keep an expiry in flight for long enough that renewals overtake it.
    const cluster = new Cluster({ syncLatencyMs: 40 });
    await cluster.elect();
    const workload = new LeaseWorkload(cluster);
    for (let lease = 0; lease < 100; lease++) {
      workload.burst();
      await cluster.runFor(17);
    }
    await cluster.runFor(3000);
    await handOver(cluster);
    await cluster.runFor(1000);
    await judge(cluster, workload);
  },

  async 'once the last lease has gone, nothing is written'(Cluster) {
    const { cluster, leader } = await start(Cluster, 60);
    await cluster.call(leader.id, command({ op: 'revoke', id: 1 }));
    const { lastDecided } = cluster;
    await cluster.runFor(3000);
    expect(cluster.lastDecided).toBe(lastDecided);
  },
};
