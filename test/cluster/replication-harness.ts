/** What the quick and the slow tests of replication share. */
import { expect } from 'vitest';
import { startCluster, until } from './harness.ts';

/** Writes distinct keys from several connections until they break, and keeps those acknowledged. */
function writeUntilCut(cluster, seat) {
  const acknowledged = [];
  const writers = Array.from({ length: 8 }, async (_, writer) => {
    const client = await cluster.connect(seat);
    for (let count = 0; count < 100_000; count++) {
      const key = `key-${writer}-${count}`;
      if ((await client.ask(`put ${key} value of ${key}`).catch(() => 'cut')) !== '') return;
      acknowledged.push(key);
    }
  });
  return { acknowledged, ended: Promise.all(writers) };
}

export async function expectAllPresent(cluster, keys) {
  const client = await cluster.connect(await cluster.leader());
  const values = await Promise.all(keys.map((key) => client.ask(`get ${key}`)));
  expect(values).toEqual(keys.map((key) => `value of ${key}`));
}

export async function fill(cluster, count) {
  const keys = Array.from({ length: count }, (_, at) => `filled-${at}`);
  const client = await cluster.connect(await cluster.leader());
  const replies = await Promise.all(keys.map((key) => client.ask(`put ${key} value of ${key}`)));
  expect(new Set(replies)).toEqual(new Set(['']));
  return keys;
}

export async function expectWritesToOutlastKills(placement) {
  const cluster = await startCluster(3, { placement });
  const first = await cluster.leader();
  const before = writeUntilCut(cluster, first);
  await until(() => before.acknowledged.length > 500);
  await cluster.kill(first);
  await before.ended;
  await expectAllPresent(cluster, before.acknowledged);

  await cluster.startPeer(first);
  const leader = await cluster.leader();
  const after = writeUntilCut(cluster, leader);
  // Long enough that recovery needs both a checkpoint and the log after it.
  await until(async () => (await cluster.status(leader)).trimmed > 0);
  await until(() => after.acknowledged.length > before.acknowledged.length + 500);
  await Promise.all(cluster.seats.map((seat) => cluster.kill(seat)));
  await after.ended;
  await cluster.start();
  await expectAllPresent(cluster, [...before.acknowledged, ...after.acknowledged]);
}
