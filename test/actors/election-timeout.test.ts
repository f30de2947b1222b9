import { expect, test } from 'vitest';
import { Cluster } from '../../runtime/simulator/cluster.ts';

test('no election starts before the election timeout, and one does soon after it', async () => {
  const cluster = new Cluster({ commitIntervalMs: 100, electionTimeoutMs: 2000 });
  const leader = await cluster.elect();
  await cluster.runFor(500);
  const others = cluster.peers.filter((peer) => peer !== leader);
  const roles = () => others.map((peer) => peer.status().role).sort();
  leader.crash();
  await cluster.runFor(1850);
  expect(roles()).toEqual(['follower', 'follower']);
  await cluster.runFor(800);
  expect(roles()).toEqual(['follower', 'leader']);
});
