import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/index.ts';
import { collect, failureOf } from '../runtime/client/harness.ts';
import { startCluster, until } from './harness.ts';

async function start() {
  const cluster = await startCluster();
  const db = await connect(cluster.endpoints, { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  return { cluster, db, leader: await cluster.leader() };
}

test('a leader that was paused for longer than the TTL expires no live lease', async () => {
  const { cluster, db, leader } = await start();
  const lock = await db.lock('l', { ttlSeconds: 8 });
  const lease = await db.lease(5);
  await db.put('leased', 'v', { lease });
  const watch = await db.watch('k');
  cluster.pause(leader);
  await Promise.all([db.put('k', 'during'), sleep(9000)]);
  cluster.resume(leader);
  await until(async () => (await cluster.status(leader)).role === 'follower');
  await cluster.caughtUp(leader);
  await sleep(1000);
  expect(await db.transaction({ when: [lock.held] })).toMatchObject({ succeeded: true });
  expect(await cluster.ask('get leased')).toBe('v');
  expect([lock.signal.aborted, lease.signal.aborted]).toEqual([false, false]);
  await db.put('k', 'after');
  expect((await collect(watch, 2)).map(({ value }) => String(value))).toEqual(['during', 'after']);
});

test('a holder that is cut off hears of the loss before another gets the lock', async () => {
  const { cluster, db, leader } = await start();
  const follower = (leader + 1) % 3;
  const cutOff = await connect(cluster.endpoint(follower), { discover: false });
  onTestFinished(() => cutOff.close());
  const first = await cutOff.lock('l', { ttlSeconds: 3 });
  const stale = failureOf(cutOff.lock('l', { ttlSeconds: 3 }));
  await until(async () => (await db.count({ prefix: 'l/' })) === 2);
  const order = [];
  const lost = once(first.signal, 'abort').then(() => order.push('lost'));
  await cluster.isolate(follower);
  const second = await db.lock('l');
  order.push('granted');
  await lost;
  expect(order).toEqual(['lost', 'granted']);
  expect(second.token).toBeGreaterThan(first.token);
  expect(await stale).toBe('UnavailableError lease-lost');
});

test('writes count once across a restart of every peer', async () => {
  const { cluster, db } = await start();
  let running = true;
  let written = 0;
  async function write() {
    for (; running; written++) await db.put('k', '');
  }
  const writing = Promise.all(Array.from({ length: 64 }, write));
  for (let round = 0; round < 2; round++) {
    const before = written;
    await until(() => written > before + 1000);
    await Promise.all(cluster.seats.map((seat) => cluster.restart(seat)));
  }
  running = false;
  await writing;
  expect((await db.get('k')).version).toBe(written);
});
