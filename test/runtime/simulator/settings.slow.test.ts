import { expect, test } from 'vitest';
import { readHead } from '../../../machines/state/kv/head.ts';
import { HIGHEST_LIMITS } from '../../../machines/state/kv/limits.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';

const command = (body) => ({ kind: 'command', body, forward: true });
const headOf = ({ running }) => readHead(running.store);

async function start(settings, options = {}) {
  const cluster = new Cluster(options);
  const leader = await cluster.elect();
  await cluster.runUntil('the level rises', () => leader.status().featureLevel === 2);
  await cluster.call(leader.id, command({ op: 'configure', ...settings }));
  await cluster.runFor(500);
  const [follower, other] = cluster.peers.filter((peer) => peer !== leader);
  return { cluster, leader, follower, other };
}

test.each([
  ['the log', 2 ** 28, 0],
  ['a snapshot', 2 ** 20, 1],
])('the largest requests reach a returning peer by %s', async (_, maxLogBytes, snapshots) => {
  const { cluster, leader, follower, other } = await start(HIGHEST_LIMITS, { maxLogBytes });
  other.crash();
  const key = 'k'.repeat(1.5 * 2 ** 20);
  const value = new Uint8Array(HIGHEST_LIMITS.maxRequestBytes - key.length);
  const put = command({ op: 'put', key, value });
  const replies = [follower, leader].map(({ id }) => cluster.submit(id, put));
  await cluster.runUntil('all are answered', () => replies.every(({ outcome }) => outcome));
  expect(replies.map(({ outcome }) => outcome.ok)).toEqual([true, true]);
  await cluster.runFor(3000);
  other.start();
  await cluster.runUntil('it catches up', () => other.running && headOf(other).revision === 3);
  expect([cluster.leader, other.status().snapshotsInstalled]).toEqual([leader, snapshots]);
});

test('history ages across a change of leader, and then the cluster writes nothing', async () => {
  const { cluster, leader, follower } = await start({ historyMs: 10_000 });
  await cluster.call(leader.id, command({ op: 'put', key: 'k' }));
  await cluster.runFor(5000);
  leader.crash();
  await cluster.runFor(5400);
  expect(headOf(follower).compactRevision).toBe(0);
  await cluster.runFor(1500);
  expect(headOf(follower).compactRevision).toBe(2);
  const { lastDecided } = cluster;
  await cluster.runFor(30_000);
  expect(cluster.lastDecided).toBe(lastDecided);
});

test('a lone peer compacts by age too', async () => {
  const { cluster, leader } = await start({ historyMs: 1000 }, { size: 1 });
  await cluster.call(leader.id, command({ op: 'put', key: 'k' }));
  await cluster.runFor(2000);
  expect(headOf(leader).compactRevision).toBe(2);
});
