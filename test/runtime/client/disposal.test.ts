import { expect, test } from 'vitest';
import { failureOf, startPeer } from './harness.ts';

test('leaving a block gives up its lock, lease, watch and client', async () => {
  const peer = await startPeer();
  const other = await peer.connect();
  const held = {};
  {
    await using db = await peer.connect();
    await using lock = await db.lock('report');
    await using lease = await db.lease(60);
    await using watch = await other.watch('k');
    await db.put('k', 'v', { lease: lease.id });
    expect((await other.leader('report')).createRevision).toBe(lock.token);
    Object.assign(held, { db, watch });
  }
  expect([await other.leader('report'), await other.get('k')]).toEqual([undefined, undefined]);
  expect((await held.watch.next()).done).toBe(true);
  expect(await failureOf(held.db.get('k'))).toMatch(/closed/);
});

test("a lock that can no longer be released does not hide its block's error", async () => {
  const db = await (await startPeer()).connect();
  async function work() {
    await using _lock = await db.lock('report');
    await db.close();
    throw new Error('of the work');
  }
  await expect(work()).rejects.toThrow(/^of the work$/);
});

test('leaving a block ends an observer that is waiting for the next leader', async () => {
  const db = await (await startPeer()).connect();
  let waiting;
  {
    await using leaders = db.observe('report');
    await leaders.next();
    waiting = leaders.next();
    await db.get('k');
  }
  expect((await waiting).done).toBe(true);
});
