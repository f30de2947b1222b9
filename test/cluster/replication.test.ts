import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createCluster, startCluster, until } from './harness.ts';
import { fill } from './operations-harness.ts';
import { expectWritesToOutlastKills } from './replication-harness.ts';

test('keeps every acknowledged write when the leader, and then every peer, is killed', () =>
  expectWritesToOutlastKills('grouped'));

test('peers start in any order, and serve only once they are a majority', async () => {
  const cluster = await createCluster(3);
  await cluster.startPeer(2);
  expect(await (await cluster.connect(2)).ask('put early 1')).toBe('retry');
  await cluster.startPeer(0);
  expect(await cluster.ask('put k 1')).toBe('');
  expect(await cluster.ask('get early')).toBe('key not found');
  await cluster.startPeer(1);
  await until(async () => (await cluster.status(1)).lastExecuted > 1);
});

test('one peer is a cluster, and it refuses to start on a damaged log', async () => {
  const cluster = await startCluster(1);
  expect(await cluster.ask('put k needle-in-the-log')).toBe('');
  await cluster.restart(0);
  expect(await cluster.ask('get k')).toBe('needle-in-the-log');
  await cluster.kill(0);

  const file = cluster.firstSegment(0);
  const bytes = readFileSync(file);
  bytes[bytes.indexOf('needle-in-the-log')] ^= 1;
  writeFileSync(file, bytes);
  await expect(cluster.startPeer(0)).rejects.toThrow();
  expect(JSON.stringify(cluster.logs)).toContain(file);
});

test('a peer in memory mode writes no file, and does not vote again after a restart', async () => {
  const cluster = await startCluster(3, { durability: 'memory' });
  const expectAll = await fill(cluster, 'k', 10);
  await until(async () => (await cluster.status(0)).lastExecuted > 1);
  expect(existsSync(cluster.dataDir(0))).toBe(false);

  await cluster.restart(0, { replace: false }).catch(() => {});
  expect((await cluster.process(0).exited).code).toBe(1);
  expect(JSON.stringify(cluster.logs.filter(({ seat }) => seat === 0))).toContain('lost its state');
  await expectAll();
});
