import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createCluster, startCluster, until } from './harness.ts';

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

async function expectAllPresent(cluster, keys) {
  const client = await cluster.connect(await cluster.leader());
  const values = await Promise.all(keys.map((key) => client.ask(`get ${key}`)));
  expect(values).toEqual(keys.map((key) => `value of ${key}`));
}

async function fill(cluster, count) {
  const keys = Array.from({ length: count }, (_, at) => `filled-${at}`);
  const client = await cluster.connect(await cluster.leader());
  const replies = await Promise.all(keys.map((key) => client.ask(`put ${key} value of ${key}`)));
  expect(new Set(replies)).toEqual(new Set(['']));
  return keys;
}

describe.each(['grouped', 'per-role'])('placed %s', (placement) => {
  test('keeps every acknowledged write when the leader, and then every peer, is killed', async () => {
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
  });
});

test('a restarted follower catches up from the log with no election, and the log is trimmed', async () => {
  // The slow heartbeat keeps a busy machine from causing the election that this test rules out.
  const cluster = await startCluster(3, { commitIntervalMs: 400 });
  const leader = await cluster.leader();
  const [away, other] = cluster.seats.filter((seat) => seat !== leader);
  await cluster.kill(away);
  const keys = await fill(cluster, 3000);
  const { promised, trimmed, lastExecuted } = await cluster.status(leader);
  expect(trimmed).toBe(0);

  await cluster.startPeer(away);
  await until(async () => (await cluster.status(leader)).trimmed >= lastExecuted);
  expect((await cluster.status(away)).promised).toBe(promised);
  expect(cluster.logs.filter(({ msg }) => /snapshot/i.test(msg))).toEqual([]);

  // Every log is now empty, so whoever leads next answers from its own state.
  await cluster.kill(leader);
  await cluster.restart(other, { commitIntervalMs: 5000 });
  expect(await cluster.leader()).toBe(away);
  await expectAllPresent(cluster, keys);
});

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
  const keys = await fill(cluster, 10);
  await until(async () => (await cluster.status(0)).lastExecuted > 1);
  expect(existsSync(cluster.dataDir(0))).toBe(false);

  await cluster.restart(0, { replace: false }).catch(() => {});
  expect((await cluster.process(0).exited).code).toBe(1);
  expect(JSON.stringify(cluster.logs.filter(({ seat }) => seat === 0))).toContain('lost its state');
  await expectAllPresent(cluster, keys);
});
