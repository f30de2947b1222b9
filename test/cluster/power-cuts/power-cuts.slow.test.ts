/** Power cuts and failing calls on the real storage stack. It needs Linux and a C compiler. */
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { quorate, temporaryDirectory, until } from '../harness.ts';
import { Recording, TIMES } from './recording.ts';

const KIB = 1024;

vi.setConfig({ testTimeout: 120_000 * TIMES });

/** Stops the peers, so that the checks have the machine and the trace has an end. */
const killAll = ({ cluster }: Recording) =>
  Promise.all(cluster.running.map((seat) => cluster.kill(seat)));

async function saveAll(recording: Recording) {
  expect(await recording.post('maintenance/defragment')).toBeDefined();
}

function expectMet(moments: string[], ...patterns: RegExp[]) {
  expect(patterns.filter((it) => !moments.some((moment) => it.test(moment)))).toEqual([]);
}

test('a lone peer: its first start, saves, page files, compactions, rolls, trims and a restart', async () => {
  const recording = await Recording.create(1);
  const { cluster } = recording;
  await recording.start();
  await cluster.leader();
  const startedAt = recording.now;
  const { clusterId } = await cluster.status(0);
  // Ten saves, so that the count of writes gains a digit.
  for (let save = 0; save < 10; save++) {
    const revision = await recording.write(130 * KIB);
    if (save % 2 === 1) await recording.post('kv/compaction', { revision });
    await saveAll(recording);
  }
  await until(async () => {
    await recording.write(1);
    const { trimmed, lastSaved } = await cluster.status(0);
    return trimmed >= 25 && lastSaved >= trimmed;
  });
  await recording.write(100 * KIB);
  await cluster.kill(0);
  await recording.start();
  await cluster.leader();
  await recording.write(1);
  await killAll(recording);

  const incarnations = new Set();
  const moments = await recording.cutPower({
    perMoment: 2,
    check: ({ cut, identity }) =>
      cut >= startedAt &&
      (identity.clusterId !== clusterId || incarnations.add(identity.incarnation).size > 1) &&
      'it has another identity',
  });
  expectMet(moments, /rename.*identity/, /create.*pages/, /remove.*pages/, /remove.*\.ldb/);
  expectMet(moments, /rename.*next\.tmp/, /remove.*\.wal/, /remove.*generation.*MANIFEST/);
  expectMet(moments, /over the end.*WRITES/);

  const afterCut = temporaryDirectory();
  recording.loseUnsynced(afterCut);
  await recording.start({ dataDir: join(afterCut, 'data') });
  await cluster.leader();
  await recording.expectServed();
});

test('a follower: its roster, a snapshot, and then --force-new-cluster', async () => {
  const recording = await Recording.create(3, { maxLogBytes: 64 * KIB });
  const { cluster, acknowledged } = recording;
  await Promise.all([cluster.startPeer(1), cluster.startPeer(2)]);
  const leader = await cluster.leader();
  for (let i = 0; i < 4; i++) await recording.write(70 * KIB, leader);
  await until(async () => (await cluster.status(leader)).trimmed > 0);
  await recording.start();
  await until(async () => (await cluster.status(0)).snapshotsInstalled > 0);
  await cluster.caughtUp(0);
  await saveAll(recording);
  // Peer 0 had no part in those writes, and answers for them only now that it has saved them.
  for (const write of acknowledged) Object.assign(write, { at: recording.now });
  await cluster.kill(3 - leader);
  for (let i = 0; i < 3; i++) await recording.write(KIB, leader);
  await killAll(recording);
  expect(acknowledged).toHaveLength(7);
  const moments = await recording.cutPower({
    check: ({ roster, held }) => held > 0 && !(leader in roster) && 'it has forgotten its leader',
  });
  expectMet(moments, /rename.*roster/, /remove.*generation-N$/);

  const from = recording.now;
  const settings = { peers: [cluster.peerAddress(0)], forceNewCluster: true };
  await recording.start(settings);
  await until(() => recording.write(1));
  await recording.expectServed();
  await killAll(recording);
  expectMet(await recording.cutPower({ from, settings }), /rename.*\/state$/);
});

test('a restore leaves all of the snapshot or none', async () => {
  const recording = await Recording.create(1);
  const { cluster, acknowledged, dataDir, env } = recording;
  await cluster.start();
  await cluster.leader();
  for (let i = 0; i < 3; i++) await recording.write(70 * KIB);
  const file = join(temporaryDirectory(), 'backup');
  const saved = await quorate(['snapshot', 'save', file, '--endpoints', cluster.endpoint(0)]);
  expect(saved.code).toBe(0);
  await killAll(recording);
  const flags = ['--data-dir', dataDir, '--id', '0', '--peers', cluster.peerAddress(0)];
  expect((await quorate(['snapshot', 'restore', file, ...flags], { env })).code).toBe(0);
  for (const write of acknowledged) Object.assign(write, { at: recording.now });
  const moments = await recording.cutPower({
    check: ({ held, lastExecuted }) =>
      held !== (lastExecuted > 0 ? acknowledged.length : 0) && 'it has part of the snapshot',
  });
  expectMet(moments, /rename.*LIVE/, /rename.*identity\.pending$/);
});

const STATE = '*/generation-*/';
const WHILE_RUNNING = [
  ['ENOSPC', 'write', '*.log'],
  ['EIO', 'sync', '*.log'],
  // A new log is asked for several times, so this one lasts.
  ['ENOSPC', 'create', '*.log', true],
  ['ENOSPC', 'write', '*.ldb'],
  ['EIO', 'sync', '*.ldb'],
  ['EIO', 'open', '*.ldb'],
  ['ENOSPC', 'write', 'MANIFEST-*'],
  ['EIO', 'sync', 'MANIFEST-*'],
  ['ENOSPC', 'write', 'pages-*'],
  ['EIO', 'sync', 'WRITES'],
  ['kill', 'sync', '*.log'],
] as const;
const WHILE_STARTING = [
  ['ENOSPC', 'write', '*.ldb'],
  ['ENOSPC', 'write', 'MANIFEST-*'],
  ['EIO', 'rename', 'CURRENT'],
  ['kill', 'sync', 'MANIFEST-*'],
] as const;

test("a failure of one of LevelDB's calls stops the peer by name, and loses nothing", async () => {
  const recording = await Recording.create(1, { heartbeatInterval: 20 });
  const { cluster } = recording;
  async function expectStopped(fault: string, what: string, lasts = false) {
    await expect.poll(() => cluster.running, { message: what, timeout: 10_000 }).toEqual([]);
    const { code, signal } = await cluster.process(0).exited;
    if (lasts) recording.endFault();
    expect(recording.isFaultPending, what).toBe(false);
    expect([code, signal], what).toEqual(fault === 'kill' ? [null, 'SIGKILL'] : [1, null]);
    if (fault === 'kill') return;
    const remedy = fault === 'ENOSPC' ? 'Free some space' : 'Check the disk';
    expect(cluster.logs.at(-1).msg, what).toMatch(new RegExp(`generation-1.*${remedy}`));
  }

  let from = 0;
  for (const [fault, call, file, lasts] of WHILE_RUNNING) {
    await recording.start();
    await cluster.leader();
    from ||= recording.now;
    recording.inject(fault, call, STATE + file, lasts);
    for (let round = 0; round < 20 && cluster.running.length > 0; round++) {
      await recording.write(70 * KIB);
      await recording.post('maintenance/defragment');
    }
    await expectStopped(fault, `${fault} in ${call} of ${file}`, lasts);
  }
  for (const [fault, call, file] of WHILE_STARTING) {
    recording.inject(fault, call, STATE + file);
    await expect(recording.start()).rejects.toThrow('did not start');
    await expectStopped(fault, `${fault} in ${call} of ${file}, at start-up`);
  }
  await recording.start();
  await cluster.leader();
  await recording.expectServed();
  await killAll(recording);
  expectMet(await recording.cutPower({ from }), /syncFailed.*MANIFEST/);
});
