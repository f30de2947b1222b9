import { expect, test } from 'vitest';
import { Coverage } from '../../../runtime/simulator/checkers/coverage.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';
import { healEverything } from '../../../runtime/simulator/faults.ts';
import { simulate } from '../../../runtime/simulator/simulate.ts';
import { storeWorkload } from '../../../runtime/simulator/workloads/store.ts';

test('sessions, transactions, leases and watches survive a run of faults', async () => {
  const { violation } = await simulate(1, { workload: storeWorkload, cluster: { size: 3 } });
  expect(violation).toBeUndefined();
});

test('a watcher, a session and a lease carry on across an installed snapshot', async () => {
  const cluster = new Cluster({ maxLogBytes: 1 });
  const { counts } = cluster.observe(new Coverage());
  const leader = await cluster.elect();
  const behind = cluster.peer((leader.id + 1) % 3);
  const call = async ({ id }, body) => (await cluster.call(id, { kind: 'command', body })).result;
  const { watches, leases } = behind.running.execution;
  let isAwake = false;
  const watcher = watches.watch({ key: 'k', from: 0 }, () => {
    isAwake = true;
  });

  cluster.network.partition([behind.id]);
  const put = { op: 'put', key: 'k' };
  const session = await call(leader, { op: 'openSession', nonce: 1 });
  const envelope = { op: 'envelope', session, sequence: 0, floor: 0, commands: [put, put] };
  const replies = await call(leader, envelope);
  const { lease } = await call(leader, { op: 'grant', ttlSeconds: 60 });
  await cluster.runUntil(
    'the log is trimmed',
    () => leader.status().trimmed >= cluster.lastDecided,
  );
  expect(isAwake).toBe(false);
  healEverything(cluster);
  await cluster.runUntil('the watcher wakes', () => isAwake);

  expect(counts.snapshots).toBe(1);
  expect(Buffer.compare(await call(behind, envelope), replies)).toBe(0);
  expect(watcher.pull().events.map(({ entry }) => entry.version)).toEqual([1, 2]);
  expect(watcher.isPending).toBe(false);
  expect(leases.remainingMs(lease)).toBeLessThan(60_000);
});
