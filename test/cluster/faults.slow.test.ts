/** Kinds of failure that other consensus systems have shipped, on real processes. */
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { endOfData } from '../../actors/storage/wal/segment.ts';
import { connect } from '../../runtime/index.ts';
import { afflict, PRELOAD } from './faults-injection.ts';
import { startCluster, type TestCluster, until } from './harness.ts';

const MiB = 2 ** 20;
const REFUSAL = /^(retry$|leader is |error: )/;

async function rolesIn(cluster: TestCluster) {
  const leader = await cluster.leader();
  return [leader, ...cluster.seats.filter((seat) => seat !== leader)];
}

async function lastWords(cluster: TestCluster, seat: number) {
  await until(() => !cluster.process(seat).isRunning);
  expect((await cluster.process(seat).exited).code).toBeGreaterThan(0);
  return cluster.logs.findLast((entry) => entry.seat === seat && entry.level === 'fatal')?.msg;
}

test('a paused peer serves no stale read when it wakes', async () => {
  const cluster = await startCluster();
  for (const [round, place] of [0, 1, 0].entries()) {
    const seat = (await rolesIn(cluster))[place];
    const others = cluster.seats.filter((other) => other !== seat);
    const line = await cluster.connect(seat);
    const db = await connect(cluster.endpoint(seat), { discover: false });
    onTestFinished(() => db.close());
    await db.put('k', 'old');
    // These are in flight when it stops, so their confirmations wait for it beside later reads.
    const earlier = Promise.all(Array.from({ length: 20 }, () => line.ask('get k')));
    cluster.pause(seat);
    await sleep(600);
    await until(async () => (await cluster.ask(`put k new-${round}`, others)) === '');

    const reads = [line.ask('get k'), db.get('k')];
    cluster.resume(seat);
    const [reply, entry] = await Promise.all([...reads, earlier]);
    if (!REFUSAL.test(reply)) expect(reply).toBe(`new-${round}`);
    expect(String(entry.value)).toBe(`new-${round}`);
    await db.close();
  }
});

test('no read misses a key while peers restart, with no write to prompt recovery', async () => {
  const cluster = await startCluster();
  expect(await cluster.ask('put k v')).toBe('');
  await Promise.all(cluster.seats.map((seat) => cluster.kill(seat)));

  const answers = [];
  let isPolling = true;
  onTestFinished(() => {
    isPolling = false;
  });
  const pollers = cluster.seats.map(async (seat) => {
    while (isPolling) {
      const client = await cluster.connect(seat).catch(() => sleep(10));
      for (let reply; client && isPolling && reply !== null; await sleep(1)) {
        reply = await client.ask('get k').catch(() => null);
        if (reply !== null && !REFUSAL.test(reply)) answers.push(reply);
      }
    }
  });
  const answered = (count = answers.length) => until(() => answers.length > count + 10);
  await cluster.start();
  await answered();
  const [leader, follower] = await rolesIn(cluster);
  await Promise.all([leader, follower].map((seat) => cluster.restart(seat)));
  await answered();
  isPolling = false;
  await Promise.all(pollers);
  expect(new Set(answers)).toEqual(new Set(['v']));
});

test('a peer with a torn tail starts unaided, and keeps what it acknowledged', async () => {
  const cluster = await startCluster();
  const [leader, torn, away] = await rolesIn(cluster);
  await cluster.kill(away);
  expect(await cluster.ask('put k v')).toBe('');
  await Promise.all([leader, torn].map((seat) => cluster.kill(seat)));

  const file = cluster.firstSegment(torn);
  const bytes = readFileSync(file);
  bytes.write('the later sector of a write whose first was lost', endOfData(bytes, 0) + 512);
  writeFileSync(file, bytes);

  await Promise.all([torn, away].map((seat) => cluster.startPeer(seat)));
  expect(await cluster.ask('get k')).toBe('v');
  expect(cluster.logs.filter(({ msg }) => msg.includes('torn'))).toMatchObject([{ seat: torn }]);
});

test('a peer whose disk is full or failing stops, votes for nothing, and recovers', async () => {
  const cluster = await startCluster(3, {}, PRELOAD);
  const [leader, full, other] = await rolesIn(cluster);
  const free = afflict(cluster, full, 'ENOSPC');
  expect(await cluster.ask('put first 1')).toBe('');
  expect(await lastWords(cluster, full)).toMatch(/ENOSPC.*Free some space/s);
  expect(await cluster.ask('put second 2')).toBe('');

  await cluster.startPeer(full).catch(() => {});
  expect(await lastWords(cluster, full)).toContain('ENOSPC');
  free();
  await cluster.startPeer(full);
  await cluster.caughtUp(full);

  // With one peer away, a write needs the vote of the one whose sync fails.
  await cluster.kill(other);
  const [next, failing] = (await cluster.leader()) === leader ? [leader, full] : [full, leader];
  const client = await cluster.connect(next);
  const mend = afflict(cluster, failing, 'EIO');
  expect(await client.ask('put third 3')).toMatch(REFUSAL);
  expect(await lastWords(cluster, failing)).toContain('EIO');
  mend();
  await cluster.startPeer(failing);
  expect([await cluster.ask('get first'), await cluster.ask('get second')]).toEqual(['1', '2']);
});

test('a dead thread or a broken invariant stops the whole peer, which says why', async () => {
  const cluster = await startCluster(3, {}, PRELOAD);
  const causes = {
    'thread 1 exits': /thread has died/,
    'thread 2 exits': /thread has died/,
    'thread 1 throws': /injected exception/,
    'appends twice': /invariant broken: the log has one append in flight/,
  };
  for (const [fault, cause] of Object.entries(causes)) {
    const [leader, ...others] = await rolesIn(cluster);
    const client = await cluster.connect(leader);
    const cure = afflict(cluster, leader, fault);
    await client.ask('put k before').catch(() => {});
    expect(await lastWords(cluster, leader), fault).toMatch(cause);
    await until(async () => (await cluster.ask(`put k ${fault}`, others)) === '');
    cure();
    await cluster.startPeer(leader);
  }
});

test('a stalled follower costs bounded memory and disk, and returns by snapshot', async () => {
  const cluster = await startCluster(3, {
    historyBytes: '32MiB',
    maxLogBytes: '16MiB',
    commitIntervalMs: 500,
  });
  const [leader, stalled, other] = await rolesIn(cluster);
  const residentBytes = (seat) => cluster.metric(seat, 'process_resident_memory_bytes');
  const before = await residentBytes(leader);
  const value = 'v'.repeat(MiB);
  const peaks = { resident: 0, log: 0, files: 0 };
  cluster.pause(stalled);
  // They write 512 MiB.
  for (let round = 0; round < 128; round++) {
    const put = (key) => cluster.ask(`put ${key} ${value}`, [leader, other]);
    expect(await Promise.all(['a', 'b', 'c', 'd'].map(put))).toEqual(['', '', '', '']);
    for (const seat of [leader, other]) {
      peaks.resident = Math.max(peaks.resident, (await residentBytes(seat)) - before);
      peaks.log = Math.max(peaks.log, (await cluster.status(seat)).logBytes);
      peaks.files = Math.max(peaks.files, bytesIn(cluster.dataDir(seat)));
    }
  }
  expect(peaks.resident).toBeLessThan(384 * MiB);
  expect(peaks.log).toBeLessThan(96 * MiB);
  expect(peaks.files).toBeLessThan(320 * MiB);

  cluster.resume(stalled);
  await cluster.caughtUp(stalled);
  expect((await cluster.status(stalled)).snapshotsInstalled).toBe(1);
});

function bytesIn(folder: string) {
  return readdirSync(folder, { recursive: true })
    .map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0)
    .reduce((sum, size) => sum + size);
}

test('an idle cluster uses next to no CPU, and a saturated one holds no election', async () => {
  const cluster = await startCluster();
  const cpuSeconds = () =>
    Promise.all(cluster.seats.map((seat) => cluster.metric(seat, 'process_cpu_seconds_total')));
  // V8's compiler threads are busy for the first seconds, so this waits for one quiet spell.
  await until(async () => {
    const before = await cpuSeconds();
    await sleep(2000);
    return (await cpuSeconds()).every((seconds, seat) => seconds - before[seat] < 0.05 * 2);
  }, 60_000);

  const leader = await cluster.leader();
  const { promised } = await cluster.status(leader);
  const endMs = performance.now() + 5000;
  const writers = Array.from({ length: 64 }, async (_, writer) => {
    const { ask } = await cluster.connect(leader);
    while (performance.now() < endMs) {
      const puts = Array.from({ length: 64 }, (_, at) => `put ${writer}-${at} ${'v'.repeat(500)}`);
      expect((await Promise.all(puts.map(ask))).join('')).toBe('');
    }
  });
  await Promise.all(writers);
  for (const seat of cluster.seats) expect((await cluster.status(seat)).promised).toBe(promised);
});
