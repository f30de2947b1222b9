/** What the quick and the slow tests of replication share. */
import { startCluster } from './harness.ts';
import { load } from './operations-harness.ts';

export async function expectWritesToOutlastKills(placement) {
  const cluster = await startCluster(3, { placement });
  const before = load(cluster, 8, 'before');
  await before.flowing(500);
  const first = await cluster.leader();
  await cluster.kill(first);
  await before.stop();

  await cluster.startPeer(first);
  const { lastExecuted } = await cluster.status(await cluster.leader());
  const after = load(cluster, 8, 'after');
  // Long enough that recovery needs both a checkpoint and the log after it.
  await cluster.trimmedBeyond(lastExecuted);
  await after.flowing(500);
  await Promise.all(cluster.seats.map((seat) => cluster.kill(seat)));
  await after.halt();
  await cluster.start();
  for (const writers of [after, before]) await writers.stop();
}
