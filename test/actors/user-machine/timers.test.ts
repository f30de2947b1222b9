import { expect, test } from 'vitest';
import { MAX_TIMERS_FIRED } from '../../../machines/state/user/delivery.ts';
import { EPOCH_MS, simulated } from './cluster.ts';

const HOUR_MS = 3_600_000;

async function start(skewsMs?) {
  /** When each timer first fired, in the simulator's own time. */
  const firedAt = new Map();
  const it = await simulated(
    {
      apply({ ids = ['t'], delayMs, data }, store) {
        for (const id of ids) {
          if (delayMs === undefined) store.cancelTimer(id);
          else store.setTimer(id, delayMs, data);
        }
        return store.now();
      },
      onTimer({ id, data }, store) {
        store.put('fired', (store.get('fired') ?? 0) + 1);
        if (data === 'throw') throw Object.assign(new Error('no'), { code: 'E_NO' });
        if (!firedAt.has(id)) firedAt.set(id, it.cluster.nowMs);
      },
      onFailure: ({ error }, store) => store.put('failed', error.code),
      query: (key, store) => (key === 'now' ? store.now() : store.get(key)),
    },
    skewsMs,
  );
  const { cluster, submit } = it;
  async function expectOnTime(id, delayMs, peer?, meanwhile = async () => {}) {
    const dueMs = cluster.nowMs + delayMs;
    await submit({ ids: [id], delayMs }, peer);
    await meanwhile();
    await cluster.runUntil('it fires', () => firedAt.has(id));
    expect(firedAt.get(id)).toBeGreaterThanOrEqual(dueMs);
    expect(firedAt.get(id)).toBeLessThan(dueMs + 100);
  }
  const dateError = async () => Math.abs((await it.read('now')) - EPOCH_MS - cluster.nowMs);
  return { ...it, expectOnTime, dateError };
}

test('a timer is on time through any peer, however skewed or idle, and waits with no write', async () => {
  const { cluster, expectOnTime, read, dateError } = await start([HOUR_MS, 0, -HOUR_MS]);
  for (const peer of cluster.peers) {
    await cluster.runFor(3000);
    expect(await dateError()).toBeLessThan(50);
    await expectOnTime(`t${peer.id}`, 2500, peer, async () => {
      const { lastDecided } = cluster;
      await cluster.runFor(2400);
      expect(cluster.lastDecided).toBe(lastDecided);
    });
  }
  expect(await read('fired')).toBe(3);
});

test('neither a failover nor a step of every clock moves a timer, and the date follows', async () => {
  const { cluster, expectOnTime, read, dateError } = await start();
  const step = async (offsetMs) => {
    for (const peer of cluster.peers) peer.wallOffsetMs = EPOCH_MS + offsetMs;
    await cluster.runFor(1500);
  };
  await expectOnTime('ahead', 3000, undefined, () => step(HOUR_MS));
  expect(await dateError()).toBeGreaterThan(HOUR_MS - 50);
  await expectOnTime('back', 3000, undefined, () => step(0));
  expect(await dateError()).toBeLessThan(50);
  await expectOnTime('failover', 5000, undefined, async () => {
    for (const peer of cluster.peers) peer.wallOffsetMs += peer.id * HOUR_MS;
    cluster.leader.crash();
  });
  expect(await read('fired')).toBe(3);
});

test('time spent down counts, even if one peer returns with its clock far ahead', async () => {
  const { cluster, expectOnTime } = await start();
  await expectOnTime('t', 20_000, undefined, async () => {
    for (const peer of cluster.peers) peer.cutPower();
    await cluster.runFor(12_000);
    cluster.peer(0).wallOffsetMs += HOUR_MS;
    for (const peer of cluster.peers) peer.start();
  });
});

test('many fire in batches, a cancelled one never, and one that throws ends as a failure', async () => {
  const { cluster, submit, read } = await start();
  const ids = Array.from({ length: 3 * MAX_TIMERS_FIRED }, (_, n) => `t${n}`);
  await submit({ ids: [...ids, 'cancelled'], delayMs: 500 });
  await submit({ ids: ['cancelled'] });
  const { lastDecided } = cluster;
  await cluster.runFor(1000);
  expect(cluster.lastDecided - lastDecided).toBe(3);
  await submit({ delayMs: 0, data: 'throw' });
  await cluster.runFor(1000);
  expect([await read('fired'), await read('failed')]).toEqual([ids.length, 'E_NO']);
  const ask = (kind, op) => cluster.call(0, { kind, body: { op } });
  expect((await ask('query', 'failures')).result).toMatchObject([
    { kind: 'timer', id: 't', error: { message: 'no', code: 'E_NO' } },
  ]);
  expect((await ask('command', 'fireTimers')).cause.code).toBe('bad-request');
});
