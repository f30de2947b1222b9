import { expect, test } from 'vitest';
import { startCluster, until } from './harness.ts';
import { fill } from './operations-harness.ts';
import { expectWritesToOutlastKills } from './replication-harness.ts';

test('with a thread for each role, keeps every acknowledged write when the leader, and then every peer, is killed', () =>
  expectWritesToOutlastKills('per-role'));

test('a restarted follower catches up from the log with no election, and the log is trimmed', async () => {
  // The slow heartbeat keeps a busy machine from causing the election that this test rules out.
  const cluster = await startCluster(3, { commitIntervalMs: 400 });
  const leader = await cluster.leader();
  const [away, other] = cluster.seats.filter((seat) => seat !== leader);
  await cluster.kill(away);
  const { lastIndex } = await cluster.status(leader);
  const expectAll = await fill(cluster, 'k', 100, 3000);
  const { promised, trimmed, lastExecuted } = await cluster.status(leader);
  // It may have saved the slot in which the feature level rose.
  expect(trimmed).toBeLessThanOrEqual(lastIndex);

  await cluster.startPeer(away);
  await until(async () => (await cluster.status(leader)).trimmed >= lastExecuted);
  expect((await cluster.status(away)).promised).toBe(promised);
  expect(cluster.logs.filter(({ msg }) => /snapshot/i.test(msg))).toEqual([]);

  // Every log is now empty, so whoever leads next answers from its own state.
  await cluster.kill(leader);
  await cluster.restart(other, { commitIntervalMs: 5000 });
  expect(await cluster.leader()).toBe(away);
  await expectAll();
});
