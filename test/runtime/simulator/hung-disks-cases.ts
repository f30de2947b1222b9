/** Disks that hang or are slow. Each case takes the cluster's class, or a mutant's. */
import { expect } from 'vitest';

const put = { kind: 'command', body: { op: 'put', key: 'k' } };

async function start(Cluster, options = {}) {
  const cluster = new Cluster(options);
  const leader = await cluster.elect();
  await cluster.runFor(1500);
  const [follower, third] = cluster.peers.filter((peer) => peer !== leader);
  return { cluster, leader, follower, third };
}

const HANGS = {
  'syncs hang': (peer) => peer.hangSyncs(),
  'saves hang': (peer) => peer.hangSaves(),
  'executor is blocked': (peer) => peer.pause('executor'),
  'acceptor is blocked': (peer) => peer.pause('acceptor'),
};

async function givesWay(Cluster, how, options) {
  const { cluster, leader, follower } = await start(Cluster, options);
  HANGS[how](leader);
  // A blocked thread is noticed even with nothing to do.
  if (how.endsWith('hang')) cluster.submit(follower.id, put);
  await cluster.runFor(5000);
  expect(cluster.leader.id).not.toBe(leader.id);
  if (how !== 'executor is blocked') {
    expect(leader.status()).toMatchObject({ role: 'follower', stall: expect.any(String) });
  }
  expect((await cluster.call(follower.id, put)).ok).toBe(true);

  leader.releaseDisk();
  leader.resume();
  await cluster.runFor(1500);
  expect(leader.status().stall).toBeUndefined();
  expect((await cluster.call(leader.id, put)).ok).toBe(true);
}

async function keepsItsLeader({ cluster, leader }, seconds) {
  const { promised } = leader.status();
  for (let second = 0; second < seconds; second++) {
    cluster.submit(leader.id, put);
    await cluster.runFor(1000);
  }
  expect(leader.status()).toMatchObject({ role: 'leader', promised });
}

export const CASES = {
  ...Object.fromEntries(
    Object.keys(HANGS).map((how, n) => [
      `a leader whose ${how} gives way, and recovers`,
      (Cluster) => givesWay(Cluster, how, n % 2 ? { placement: 'per-role' } : { featureLevel: 1 }),
    ]),
  ),

  async 'a follower whose disk hangs says so, and leaves elections to the others'(Cluster) {
    const started = await start(Cluster);
    const { cluster, leader, follower, third } = started;
    follower.hangSaves();
    await keepsItsLeader(started, 5);
    expect(follower.status().stall).toMatch('a save');
    // Its clock runs fast, so it times out first.
    follower.drift(2);
    await cluster.runFor(500);
    leader.crash();
    expect((await cluster.elect()).id).toBe(third.id);
  },

  async 'a leader that stops hands over to the follower whose disk does not hang'(Cluster) {
    const started = await start(Cluster);
    const { cluster, leader, follower, third } = started;
    follower.hangSaves();
    follower.hangSyncs();
    await keepsItsLeader(started, 5);
    void leader.running.execution.clusterAdmin.retire();
    await cluster.runFor(300);
    expect(cluster.leader.id).toBe(third.id);
  },

  async 'a leader whose syncs hang makes way though it cannot hear one follower'(Cluster) {
    const { cluster, leader, follower, third } = await start(Cluster);
    cluster.network.cut(third.id, leader.id);
    leader.hangSyncs();
    cluster.submit(follower.id, put);
    await cluster.runFor(8000);
    expect((await cluster.call(follower.id, put)).ok).toBe(true);
  },

  async 'peers whose saves all hang still elect a leader'(Cluster) {
    const started = await start(Cluster);
    for (const peer of started.cluster.peers) peer.hangSaves();
    await keepsItsLeader(started, 6);
    started.leader.crash();
    await started.cluster.runUntil('another leads', () => started.cluster.leader, 5000);
  },

  async 'disks that are all slow cause no election, and come to rest'(Cluster) {
    const started = await start(Cluster, { segmentBytes: 1 << 16 });
    const { cluster } = started;
    for (const latencyMs of [6000, 3000, 1000]) {
      for (const { disk } of cluster.peers) disk.syncLatencyMs = latencyMs;
      await keepsItsLeader(started, 8);
    }
    await cluster.runFor(6000);
    const { lastDecided } = cluster;
    await cluster.runFor(4000);
    expect(cluster.lastDecided).toBe(lastDecided);
  },

  async 'a long command causes no election'(Cluster) {
    const started = await start(Cluster);
    const { cluster, leader, follower, third } = started;
    for (const peer of cluster.peers) peer.pause('executor');
    cluster.after(5000, () => follower.resume());
    cluster.after(6000, () => third.resume());
    cluster.after(8000, () => leader.resume());
    await keepsItsLeader(started, 10);
  },

  async 'a leader that a quorum needs stays'(Cluster) {
    const started = await start(Cluster);
    started.third.crash();
    started.leader.hangSyncs();
    await keepsItsLeader(started, 6);
  },

  async 'a lone peer never resigns'(Cluster) {
    const started = await start(Cluster, { size: 1 });
    started.leader.hangSyncs();
    await keepsItsLeader(started, 60);
    expect(started.leader.status().stall).toMatch('a sync');
  },
};
