import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/index.ts';
import { collect, failureOf } from '../runtime/client/harness.ts';
import { startCluster, temporaryDirectory, until } from './harness.ts';

async function connectTo(cluster, seats = cluster.seats, options = {}) {
  const endpoints = seats.map((seat) => cluster.endpoint(seat));
  const db = await connect(endpoints, { timeoutMs: 30_000, ...options });
  onTestFinished(() => db.close());
  return db;
}

test('writes, a watch and a lock carry on across a killed leader', async () => {
  const cluster = await startCluster();
  const db = await connectTo(cluster, [((await cluster.leader()) + 1) % 3]);
  await until(async () => (await db.status()).id === (await cluster.leader()));
  const watch = await db.watch('count');

  let running = true;
  const revisions = [];
  async function write() {
    while (running) revisions.push((await db.put('count', '')).revision);
  }
  const turns = [];
  async function contend() {
    const own = await connectTo(cluster);
    while (running) {
      const lock = await own.lock('lock', { ttlSeconds: 60 });
      turns.push(lock.token);
      await own.get('count');
      turns.push(lock.token);
      await lock.release();
    }
  }
  const working = Promise.all([...Array.from({ length: 16 }, write), contend(), contend()]);
  await until(() => revisions.length > 200 && turns.length > 4);
  await cluster.kill(await cluster.leader());
  const before = turns.length;
  await until(() => turns.length > before + 8);
  running = false;
  await working;

  expect((await db.get('count')).version).toBe(revisions.length);
  const events = await collect(watch, revisions.length);
  expect(events.map(({ modRevision }) => modRevision)).toEqual(revisions.sort((a, b) => a - b));
  expect(turns).toEqual(turns.toSorted((a, b) => a - b));
});

test('importing the package loads only the client, and closing it lets the process end', async () => {
  const cluster = await startCluster(1);
  const script = `
    let workers = 0;
    process.on('worker', () => workers++);
    const { connect } = await import('quorate');
    // Any timer left behind would keep the process for far longer than the test waits.
    const db = await connect(['${cluster.endpoint(0)}'], { timeoutMs: 3_600_000 });
    await db.put('k', 'hello');
    await db.lock('lock', { ttlSeconds: 3600 });
    await db.watch('k');
    const value = String((await db.get('k')).value);
    await db.close();
    const { Session } = await import('node:inspector');
    const session = new Session();
    const urls = [];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
    session.post('Debugger.enable');
    session.disconnect();
    console.log(JSON.stringify({ value, workers, urls }));`;
  const args = ['--input-type=module', '--eval', script];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
  const { value, workers, urls } = JSON.parse(stdout);
  expect([value, workers]).toEqual(['hello', 0]);
  expect(urls.join()).toContain('runtime/client/connect.js');
  expect(urls.filter((url) => /piscina|level|xstate|actors\/storage/.test(url))).toEqual([]);
});

test('a slow watcher is told when history has left it behind', async () => {
  const cluster = await startCluster(1, { durability: 'memory', historyBytes: '32MiB' });
  const db = await connectTo(cluster);
  const watch = await db.watch('k');
  for (let i = 0; i < 40; i++) await db.put('k', Buffer.alloc(2 ** 20));
  expect(await cluster.metric(0, 'quorate_client_unread_bytes')).toBeLessThan(2 ** 21);
  expect((await watch.next()).value.modRevision).toBe(2);
  expect(await failureOf(watch.next())).toBe('RefusedError compacted');
});

test('a lease ignores the wall clock, and its holder hears of the loss first', async () => {
  const preload = join(temporaryDirectory(), 'jumping-clock.cjs');
  writeFileSync(
    preload,
    `const { now } = Date;
     Date.now = () => now() + (Math.floor(now() / 300) % 2 ? 1 : -1) * 3_600_000;`,
  );
  const cluster = await startCluster(1, {}, { NODE_OPTIONS: `--require "${preload}"` });
  const db = await connectTo(cluster);
  // Opens the session, which would otherwise take from the lease's short life.
  await db.put('other', '');
  const watch = await db.watch('k');
  const askedMs = performance.now();
  const lease = await db.lease(2, { keepAlive: false });
  await db.put('k', '', { lease });
  for (let i = 0; i < 3; i++) {
    await sleep(300);
    const remainingMs = (await lease.remainingMs()) ?? 0;
    expect(remainingMs).toBeGreaterThanOrEqual(askedMs + 2000 - performance.now());
    expect(remainingMs).toBeLessThan(2000);
  }
  expect(await collect(watch, 2)).toMatchObject([{ type: 'put' }, { type: 'delete' }]);
  expect(performance.now() - askedMs).toBeGreaterThan(2000);
  expect(lease.signal.reason.code).toBe('lease-lost');
  expect(await lease.remainingMs()).toBeUndefined();
});
