import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifySnapshotFile } from '../../actors/storage/snapshot-file.ts';
import { afflict, PRELOAD } from './faults-injection.ts';
import {
  createCluster,
  quorate,
  startCluster,
  type TestCluster,
  temporaryDirectory,
  until,
} from './harness.ts';
import { command, fill, logged, others, post, untilVoters } from './operations-harness.ts';

const MAX_LOG_BYTES = 256 * 1024;

/** Waits until this many transfers have begun, and gives the source of the last. */
async function sourceOf(cluster: TestCluster, transfers: number) {
  const begun = () => cluster.logs.filter(({ msg }) => msg === 'sending a snapshot');
  return (await until(() => begun()[transfers - 1])).seat;
}

test('a peer returns by snapshot only after a long absence, whatever befalls the transfer', async () => {
  const cluster = await startCluster(3, { maxLogBytes: MAX_LOG_BYTES }, PRELOAD);
  const [absent = 0] = others(cluster, await cluster.leader());
  const installs = () => logged(cluster, absent, /installed a snapshot/).length;
  await cluster.kill(absent);
  const expectFew = await fill(cluster, 'few', 20);
  await cluster.startPeer(absent);
  await cluster.caughtUp(absent);
  expect(logged(cluster, absent, /snapshot/)).toEqual([]);

  await cluster.kill(absent);
  const { lastIndex } = await cluster.status(await cluster.leader());
  const expectMany = await fill(cluster, 'many', 24, 500_000);
  await cluster.trimmedBeyond(lastIndex);
  for (const seat of cluster.running) {
    await until(async () => (await cluster.status(seat)).logBytes <= MAX_LOG_BYTES);
  }

  // The receiver crashes, and then the source, which leads.
  const proceed = afflict(cluster, absent, 'downloads stall');
  await cluster.startPeer(absent);
  await sourceOf(cluster, 1);
  await cluster.restart(absent);
  const source = await sourceOf(cluster, 2);
  await cluster.kill(source);
  expect(installs()).toBe(0);
  proceed();
  await until(installs);
  await cluster.caughtUp(absent);
  expect(installs()).toBe(1);
  expect(cluster.running).not.toContain(source);
  await until(async () => (await post(cluster, absent, 'handover', { id: absent })).status === 200);
  await expectFew();
  await expectMany();
  await until(() => readdirSync(join(cluster.dataDir(absent), 'state')).length === 2);
});

test('a transfer outlasts a change of leader', async () => {
  const cluster = await startCluster(3, { maxLogBytes: MAX_LOG_BYTES }, PRELOAD);
  const expectAll = await fill(cluster, 'k', 24, 500_000);
  await until(async () => (await cluster.status(await cluster.leader())).trimmed > 0);
  const proceed = afflict(cluster, 3, 'downloads stall');
  await cluster.join();
  const source = await sourceOf(cluster, 1);
  expect(await post(cluster, source, 'handover')).toMatchObject({ status: 200 });
  expect(logged(cluster, 3, /installed/)).toEqual([]);
  proceed();
  await untilVoters(cluster, 3, [0, 1, 2, 3]);
  expect((await cluster.status(3)).snapshotsInstalled).toBe(1);
  await until(async () => (await post(cluster, 3, 'handover', { id: 3 })).status === 200);
  await expectAll();
});

test('a lost quorum is recovered from a survivor, running or stopped', async () => {
  const cluster = await startCluster(3);
  const folder = temporaryDirectory();
  const [fresh = '', local = '', offline = ''] = ['fresh', 'local', 'offline'].map((name) =>
    join(folder, name),
  );
  const slotOf = async (file: string) =>
    (await verifySnapshotFile(file)).manifest.checkpoint.lastExecuted;
  const expectAll = await fill(cluster, 'k', 20);
  const leader = await cluster.leader();
  const { lastExecuted, clusterId } = await cluster.status(leader);
  const [survivor = 0] = others(cluster, leader);
  expect(await command(cluster, `snapshot save ${fresh}`, [survivor])).toMatchObject({ code: 0 });
  expect(await slotOf(fresh)).toBeGreaterThanOrEqual(lastExecuted);

  await Promise.all(others(cluster, survivor).map((seat) => cluster.kill(seat)));
  const refused = await command(cluster, `snapshot save ${local} --command-timeout 200ms`);
  expect(refused).toMatchObject({ code: 4, stderr: expect.stringContaining('--local') });
  const warned = { code: 0, stderr: expect.stringContaining('It lacks any acknowledged write') };
  expect(await command(cluster, `snapshot save ${local} --local`)).toMatchObject(warned);
  await cluster.kill(survivor, 'SIGTERM');
  const dataDir = cluster.dataDir(survivor);
  expect(await quorate(['snapshot', 'save', offline, '--data-dir', dataDir])).toMatchObject(warned);
  expect(await slotOf(offline)).toBe(await slotOf(local));

  const reborn = await createCluster(2);
  const peers = reborn.seats.map((seat) => reborn.peerAddress(seat)).join(',');
  const restore = (seat: number) =>
    quorate([
      'snapshot',
      'restore',
      offline,
      `--id=${seat}`,
      `--peers=${peers}`,
      `--data-dir=${reborn.dataDir(seat)}`,
    ]);
  expect(await Promise.all(reborn.seats.map(restore))).toMatchObject([{ code: 0 }, { code: 0 }]);
  await reborn.start();
  await expectAll(reborn);
  expect(await reborn.ask('put more 1')).toBe('');
  expect((await reborn.status(0)).clusterId).not.toBe(clusterId);
  await untilVoters(reborn, await reborn.join(), [0, 1, 2]);

  // Wiped, it founds the cluster that its settings describe, which is not the restored one.
  await reborn.kill(1);
  rmSync(reborn.dataDir(1), { recursive: true });
  await reborn.startPeer(1);
  await reborn.restart(1, { replace: true });
  await until(async () => (await reborn.status(1)).membershipVersion === 4);
});

test('the periodic policy writes a full snapshot, and trims the log to it', async () => {
  const cluster = await startCluster(1, { trim: 'periodic', snapshotCount: 50 });
  await fill(cluster, 'k', 70);
  const { trimmed } = await until(async () => {
    const status = await cluster.status(0);
    return status.lastSaved >= 70 && status.trimmed > 0 ? status : undefined;
  });
  const { manifest } = await verifySnapshotFile(join(cluster.dataDir(0), 'periodic.snapshot'));
  expect(trimmed).toBe(manifest.checkpoint.lastExecuted);
  expect(trimmed).toBeGreaterThanOrEqual(50);
  expect(await cluster.metric(0, 'quorate_snapshots_written_total')).toBe(1);
});
