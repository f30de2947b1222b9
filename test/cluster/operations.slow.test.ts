import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { quorate, STEADY, startCluster, temporaryDirectory, until } from './harness.ts';
import { command, fill, load, logged, others, untilVoters } from './operations-harness.ts';

test('a peer joins under load with one snapshot, and then the leader is removed', async () => {
  const cluster = await startCluster(2, STEADY);
  const writers = load(cluster, 2);
  await until(async () => (await cluster.status(await cluster.leader())).trimmed > 0);
  const joiner = await cluster.join();
  await untilVoters(cluster, joiner, [0, 1, 2]);
  await writers.flowing();
  expect(await cluster.metric(joiner, 'quorate_snapshots_installed_total')).toBe(1);
  expect(logged(cluster, joiner, /downloading/)).toHaveLength(1);

  const leader = await cluster.leader();
  const removal = await command(cluster, `member remove ${leader}`, [leader]);
  expect(removal).toMatchObject({ code: 0, stderr: '' });

  await untilVoters(cluster, joiner, others(cluster, leader));
  await writers.flowing();
  await writers.stop();
  expect(await cluster.process(leader).exited).toMatchObject({ code: 1 });
  expect(logged(cluster, leader, /handing over/)).toHaveLength(1);
  expect(logged(cluster, leader, /removed or replaced peer \d, so it stops/)).toHaveLength(1);
});

test('a wiped peer does not vote, and --replace brings it back', async () => {
  const cluster = await startCluster(3, STEADY);
  const expectAll = await fill(cluster, 'k', 20);
  const [victim = 0] = others(cluster, await cluster.leader());
  await cluster.kill(victim);
  rmSync(cluster.dataDir(victim), { recursive: true });
  await cluster.startPeer(victim).catch(() => {});
  expect(await cluster.process(victim).exited).toMatchObject({ code: 1 });
  expect(logged(cluster, victim, /lost its state.*--replace/)).toHaveLength(1);

  await cluster.startPeer(victim, { replace: true });
  await untilVoters(cluster, victim, [0, 1, 2]);
  await until(async () => (await cluster.status(victim)).membershipVersion === 2);
  expect(await command(cluster, `handover ${victim}`)).toMatchObject({ code: 0 });
  expect(await cluster.leader()).toBe(victim);
  await expectAll();
});

test('a backup restores to a new cluster on the same addresses', async () => {
  const cluster = await startCluster(1);
  const folder = temporaryDirectory();
  const file = join(folder, 'backup');
  const expectAll = await fill(cluster, 'k', 20, 30_000);
  const saved = await command(cluster, `snapshot save ${file}`);
  expect(saved).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Saved and verified/) });
  expect(readdirSync(folder)).toEqual(['backup']);
  const old = await cluster.status(0);
  await cluster.ask('put later 1');
  await cluster.kill(0);

  const restore = (from: string, dataDir: string) =>
    quorate([
      'snapshot',
      'restore',
      from,
      '--peers',
      cluster.peerAddress(0),
      '--data-dir',
      dataDir,
    ]);
  const dataDir = join(folder, 'restored');
  writeFileSync(`${file}.cut`, readFileSync(file).subarray(0, -1));
  const [cut, occupied] = await Promise.all([
    restore(`${file}.cut`, dataDir),
    restore(file, cluster.dataDir(0)),
  ]);
  expect(cut).toMatchObject({ code: 1, stderr: expect.stringContaining('middle of a chunk') });
  expect(occupied).toMatchObject({ code: 1, stderr: expect.stringContaining('already holds') });
  expect(await restore(file, dataDir)).toMatchObject({ code: 0 });

  await cluster.startPeer(0, { dataDir });
  await expectAll();
  expect(await cluster.ask('get later')).toBe('key not found');
  expect((await cluster.status(0)).clusterId).not.toBe(old.clusterId);
});
