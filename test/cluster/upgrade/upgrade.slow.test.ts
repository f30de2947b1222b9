import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../runtime/index.ts';
import { createCluster, MAIN, quorate, temporaryDirectory, until } from '../harness.ts';
import { example } from '../nodes.ts';
import { command, logged } from '../operations-harness.ts';
import { buildRelease, FIRST_RELEASE } from './releases.ts';
import { startWorkload } from './workload.ts';

let old;
beforeAll(async () => {
  old = await buildRelease(FIRST_RELEASE);
}, 300_000);

async function startOldCluster(size, settings = {}) {
  const cluster = await createCluster(size, { machine: example('bank.js'), ...settings });
  cluster.main = old.main;
  await cluster.start();
  await cluster.leader();
  return cluster;
}

async function restartAs(main, cluster, seat, whileDown = async () => {}) {
  expect(await cluster.kill(seat, 'SIGTERM')).toMatchObject({ code: 0 });
  await whileDown();
  cluster.main = main;
  await cluster.startPeer(seat);
  await until(async () => (await fetch(`http://${cluster.endpoint(seat)}/health`)).ok);
}

const statuses = (cluster) => Promise.all(cluster.running.map((seat) => cluster.status(seat)));
const levels = async (cluster) => (await statuses(cluster)).map((it) => it.featureLevel ?? 1);

/** Peers compare their digests every second. */
async function expectNoDivergence(cluster) {
  await sleep(2500);
  expect((await statuses(cluster)).flatMap(({ alarms }) => alarms)).toEqual([]);
  expect(cluster.logs.filter(({ level }) => level === 'error' || level === 'fatal')).toEqual([]);
}

test('a cluster upgrades one peer at a time under load, and can go back until the last', async () => {
  // A peer that is away for a moment then needs a snapshot, in either direction between releases.
  const cluster = await startOldCluster(3, { trim: 'quorum' });
  const workloads = [
    await startWorkload(old.connect, cluster.endpoints, 'old'),
    await startWorkload(connect, cluster.endpoints, 'new'),
  ];
  const flowing = () => Promise.all(workloads.map((each) => each.flowing()));
  const leadWith = async (seat) => {
    await until(async () => (await command(cluster, `handover ${seat}`)).code === 0);
    await flowing();
  };
  const returnBySnapshot = async (main, seat, source) => {
    const { lastExecuted } = await cluster.status(source);
    await restartAs(main, cluster, seat, () =>
      until(async () => (await cluster.status(source)).trimmed > lastExecuted + 200),
    );
    await until(async () => (await cluster.status(seat)).snapshotsInstalled > 0);
  };

  await leadWith(2);
  await returnBySnapshot(MAIN, 0, 2);
  await restartAs(MAIN, cluster, 1);
  await leadWith(0);
  await expectNoDivergence(cluster);
  expect(await levels(cluster)).toEqual([1, 1, 1]);
  expect((await command(cluster, 'status', [0])).stdout).toMatch(/1 of 2 +1:v2,2:v1/);

  await restartAs(old.main, cluster, 0);
  await leadWith(1);
  await returnBySnapshot(old.main, 2, 1);
  await expectNoDivergence(cluster);
  expect(await levels(cluster)).toEqual([1, 1, 1]);

  await restartAs(MAIN, cluster, 0);
  await leadWith(2);
  await restartAs(MAIN, cluster, 2);
  await until(async () => `${await levels(cluster)}` === '2,2,2');
  await flowing();
  await Promise.all(workloads.map((each) => each.stop()));
  await expectNoDivergence(cluster);
  expect((await command(cluster, 'status', [0])).stdout).toMatch(/2 of 2 +1:v2,2:v2/);
  const endpoints = ['--endpoints', cluster.endpoint(0)];
  expect(`${execFileSync(process.execPath, [old.main, 'status', ...endpoints])}`).toMatch(/ROLE/);
});

test('once the level has risen, the old release can neither open the data nor join', async () => {
  const cluster = await createCluster(1);
  await cluster.start();
  await until(async () => (await cluster.status(0)).featureLevel === 2);
  cluster.main = old.main;
  const joiner = await cluster.join();
  await until(() => logged(cluster, joiner, /protocol version 2/).length > 0);
  await until(() => logged(cluster, 0, /Upgrade that peer/).length > 0);
  expect(await cluster.status(joiner)).toMatchObject({ lastExecuted: 0, leader: null });

  await restartAs(MAIN, cluster, joiner);
  await until(async () => (await cluster.status(joiner)).featureLevel === 2);
  await cluster.kill(0, 'SIGTERM');
  cluster.main = old.main;
  await expect(cluster.startPeer(0)).rejects.toThrow('Run the version that wrote it');
});

test("the old release's directory and backup open whole", async () => {
  const cluster = await startOldCluster(1);
  const workload = await startWorkload(old.connect, cluster.endpoints, 'old');
  const { revision } = await workload.db.put('past', 'first');
  await workload.flowing();
  await workload.stop();
  await workload.db.auth.addUser('root', 'secret');
  await workload.db.auth.grantRole('root', 'root');
  const lease = await workload.db.lease(600);
  await workload.db.put('past', 'second', { lease });
  await workload.db.auth.enable();
  const backup = join(temporaryDirectory(), 'backup');
  const save = ['snapshot', 'save', backup, '--user', 'root:secret'];
  execFileSync(process.execPath, [old.main, ...save, '--endpoints', cluster.endpoint(0)]);

  const login = { user: 'root', password: 'secret', timeoutMs: 30_000 };
  async function open(connecting) {
    const db = await connecting(cluster.endpoints, login);
    onTestFinished(() => db.close());
    return db;
  }
  async function expectWhole() {
    cluster.main = MAIN;
    await cluster.startPeer(0);
    for (const db of [await open(old.connect), await open(connect)]) {
      await workload.expectHeld(db);
      expect(String((await db.get('past', { revision })).value)).toBe('first');
      expect(await db.get('past')).toMatchObject({ version: 2, lease: lease.id });
    }
    await until(async () => (await cluster.status(0)).featureLevel === 2);
  }

  // This write is left in the log alone.
  await (await open(old.connect)).put('unsaved', 'kept');
  await cluster.kill(0);
  await expectWhole();
  expect(String((await (await open(connect)).get('unsaved')).value)).toBe('kept');

  await cluster.kill(0);
  rmSync(cluster.dataDir(0), { recursive: true });
  const place = ['--peers', cluster.peerAddress(0), '--data-dir', cluster.dataDir(0)];
  expect(await quorate(['snapshot', 'restore', backup, ...place])).toMatchObject({ code: 0 });
  await expectWhole();
});
