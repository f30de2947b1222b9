import { expect, test } from 'vitest';
import { until } from '../../../cluster/harness.ts';
import { startPeer } from '../../client/harness.ts';
import { base64, grpcAt, post } from './client.ts';

async function start() {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  const apply = (body) => peer.run({ kind: 'command', body }).result;
  for (const id of [10, 11, 12]) apply({ op: 'grant', id, ttlSeconds: 60 });
  const entries = () => peer.run({ kind: 'query', body: { op: 'range', key: 'j/', end: 'j0' } });
  const queue = () => entries().result.entries.map(({ key, version }) => `${key} ${version}`);
  /** Returns once the call's key is in the queue. */
  async function contend(lease, { version = 1, method = 'Lock/Lock', ...fields } = {}) {
    const call = grpc.open(method);
    call.send({ name: 'j', lease, ...fields });
    call.stream.end();
    await until(() => queue().includes(`j/${lease.toString(16)} ${version}`));
    return call;
  }
  const unlock = (key) => grpc.ask('Lock/Unlock', { key });
  /** Whatever was already under way is done by the time that these are answered. */
  const settle = async () => {
    for (let trip = 0; trip < 4; trip++) await grpc.ask('KV/Range', { key: 'x' });
  };
  return { peer, grpc, apply, queue, contend, unlock, settle };
}

test('a lock goes to one waiter at a time, in order, and shares its queue with recipes', async () => {
  const { peer, contend, unlock, settle } = await start();
  const recipe = await (await peer.connect()).lock('j');
  const [second, third] = [await contend(11), await contend(10)];
  await settle();
  expect([second.raw, third.raw]).toEqual([[], []]);
  await recipe.release();
  expect(await second.first(1)).toMatchObject([{ key: 'j/b' }]);
  await settle();
  expect(third.raw).toEqual([]);
  await unlock('j/b');
  expect(await third.first(1)).toMatchObject([{ key: 'j/a' }]);
});

test.each(['Lock/Lock', 'Election/Campaign'])(
  '%s is never granted once the lease has ended',
  async (method) => {
    const { grpc, apply, contend, settle } = await start();
    await contend(10);
    const [early, late] = [await contend(11, { method }), await contend(12, { method })];
    apply({ op: 'revoke', id: 11 });
    expect(await early.status).toBe('2 mutex: session is expired');
    await settle();
    for (const id of [10, 12]) apply({ op: 'revoke', id });
    expect(await late.status).toBe('2 mutex: session is expired');
    expect(await grpc.ask(method, { name: 'j', lease: 12 })).toBe(
      '2 etcdserver: requested lease not found',
    );
  },
);

test('a call that is cancelled, runs out of time or is stopped takes its key away', async () => {
  const { peer, grpc, queue, contend } = await start();
  await contend(10);
  const isAlone = () => until(() => queue().length === 1);
  (await contend(11)).stream.destroy();
  await isAlone();
  const timed = await grpc.ask('Lock/Lock', { name: 'j', lease: 11 }, { 'grpc-timeout': '30m' });
  expect(timed).toMatch(/^4 /);
  await isAlone();

  const leaving = new AbortController();
  const body = JSON.stringify({ name: base64('j'), lease: 11 });
  const options = { method: 'POST', body, signal: leaving.signal };
  fetch(`http://${peer.endpoint}/v3/lock/lock`, options).catch(() => {});
  await until(() => queue().length === 2);
  leaving.abort();
  await isAlone();

  const stopped = await contend(12);
  const { decide } = peer;
  peer.decide = (request) => setTimeout(decide, 50, request);
  await peer.close();
  expect(queue()).toHaveLength(1);
  expect(await stopped.status).toBe('14 etcdserver: server stopped');
});

test('a call that is cancelled never frees a lock that another call of its lease holds', async () => {
  const { peer, queue, contend, unlock, settle } = await start();
  await contend(10);
  const first = await contend(11);
  const retry = await contend(11, { version: 2 });
  first.stream.destroy();
  await settle();
  await unlock('j/a');
  expect(await retry.first(1)).toMatchObject([{ key: 'j/b' }]);

  await contend(12);
  (await contend(12, { version: 2 })).stream.destroy();
  await until(() => queue().length === 1);

  const { decide } = peer;
  let answer;
  peer.decide = (request) => {
    const outcome = peer.run(request);
    answer = () => request.done(outcome);
    peer.decide = decide;
  };
  (await contend(11, { version: 3 })).stream.destroy();
  await settle();
  answer();
  await settle();
  expect(queue()).toEqual(['j/b 3']);
});

test('a waiter keeps its place through an election and a compaction', async () => {
  const { peer, apply, contend } = await start();
  await contend(10);
  const waiter = await contend(11);
  const { decide } = peer;
  peer.decide = ({ done }) => {
    peer.decide = decide;
    done({ ok: false, code: 'no-leader', message: '' });
  };
  apply({ op: 'delete', key: 'j/a' });
  apply({ op: 'compact', revision: apply({ op: 'put', key: 'x' }).revision });
  expect(await waiter.first(1)).toMatchObject([{ key: 'j/b' }]);
});

test('waiters are bounded, and give their room back', async () => {
  const { grpc } = await start();
  const name = 'n'.repeat(100_000);
  const observers = Array.from({ length: 84 }, () => grpc.open('Election/Observe'));
  for (const observer of observers) observer.send({ name });
  const lock = () => grpc.ask('Lock/Lock', { name: 'j', lease: 10 });
  await until(async () => (await lock()) === '8 etcdserver: too many requests');
  observers[0].stream.destroy();
  await until(async () => (await lock()).key === 'j/a');
});

test('an election is observed leader by leader and value by value', async () => {
  const { peer, grpc, apply, contend } = await start();
  const [method, value] = ['Election/Campaign', (text) => Buffer.from(text)];
  expect(await grpc.ask('Election/Leader', { name: 'j' })).toBe('2 election: no leader');
  const observer = grpc.open('Election/Observe');
  observer.send({ name: 'j' });
  const [{ leader }] = await (await contend(10, { method, value: value('a') })).first(1);
  expect(leader).toEqual({ name: 'j', key: 'j/a', rev: 2, lease: 10 });
  const next = await contend(11, { method, value: value('c') });
  await grpc.ask('Election/Proclaim', { leader, value: value('b') });
  await grpc.ask('Election/Resign', { leader: { ...leader, rev: 1 } });
  const read = await post(peer.endpoint, 'election/leader', { name: base64('j') });
  expect((await read.json()).kv.value).toBe(base64('b'));
  await grpc.ask('Election/Resign', { leader });
  expect(await next.first(1)).toMatchObject([{ leader: { key: 'j/b', rev: 3 } }]);
  for (const rev of [leader.rev, 0]) {
    const stale = { leader: { ...leader, rev } };
    expect(await grpc.ask('Election/Proclaim', stale)).toBe('2 election: not leader');
  }
  apply({ op: 'revoke', id: 11 });
  for (const text of 'de') apply({ op: 'put', key: 'j/x', value: value(text) });
  apply({ op: 'delete', key: 'j/x' });
  const values = (await observer.first(5)).map(({ kv }) => Buffer.from(kv.value).toString());
  expect(values.join('')).toBe('abcde');
  expect(await grpc.ask('Election/Resign')).toBe('2 "leader" field must be provided');
});

test('a request with no lease is given one of a minute', async () => {
  const { grpc } = await start();
  const { leader } = await grpc.ask('Election/Campaign', { name: 'j' });
  expect(await grpc.ask('Lease/LeaseTimeToLive', { ID: leader.lease })).toMatchObject({
    grantedTTL: 60,
  });
});
