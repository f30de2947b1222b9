import { expect, test } from 'vitest';
import { MAX_NESTING } from '../../../machines/state/kv/limits.ts';
import { connect } from '../../../runtime/index.ts';
import { until } from '../../cluster/harness.ts';
import { collect, failureOf, keysOf, startPeer } from './harness.ts';

const open = async () => (await startPeer()).connect();

test('keys and values go in as text or bytes, and come out as Buffers', async () => {
  const db = await open();
  expect(await db.get('k')).toBeUndefined();
  expect(await db.put('k', 'hello')).toEqual({ revision: 2 });
  expect(String((await db.get('k')).value)).toBe('hello');
  expect(String((await db.put('k', '', { previous: true })).previous.value)).toBe('hello');
  expect(String((await db.get('k', { revision: 2 })).value)).toBe('hello');

  const binary = Uint8Array.of(0, 10, 255);
  const putting = db.put('clé', binary);
  binary.fill(7);
  await putting;
  expect(await db.get(Buffer.from('clé'))).toMatchObject({
    key: Buffer.from('clé'),
    value: Buffer.of(0, 10, 255),
    version: 1,
  });
  expect(await db.delete('clé')).toEqual({ revision: 5, deleted: 1 });
  await db.compact(4);
  expect(await failureOf(db.get('k', { revision: 2 }))).toBe('RefusedError compacted');
  expect(await db.status()).toMatchObject({ revision: 5, compactRevision: 4, keys: 1, leader: 0 });
});

test('a range is read in pages, all at one revision', async () => {
  const db = await open();
  const keys = [...'abcdef'].map((letter) => `p/${letter}`);
  await Promise.all([...keys, 'p', 'p0'].map((key) => db.put(key, Buffer.alloc(300_000))));
  const all = (range, options) => collect(db.range(range, options)).then(keysOf);
  expect(await all({ prefix: 'p/' }, { descending: true })).toEqual(keys.toReversed());
  expect(await all({ from: 'p/b' }, { limit: 3 })).toEqual(keys.slice(1, 4));
  expect(await all({ from: '', to: 'p/b' })).toEqual(['p', 'p/a']);
  expect(await all({ from: 'p', to: '' })).toEqual([]);
  expect(await all({ prefix: Buffer.of(255) })).toEqual([]);
  expect(await db.count({ prefix: '' })).toBe(8);

  const seen = [];
  for await (const entry of db.range({ prefix: 'p/' })) {
    seen.push(entry);
    await db.delete({ prefix: 'p/' });
  }
  expect(keysOf(seen)).toEqual(keys);
  expect(await db.page({ prefix: 'p' }, { limit: 1 })).toMatchObject({ more: true, revision: 10 });
});

test('compare-and-swap and transactions', async () => {
  const db = await open();
  expect(await db.compareAndSwap('k', undefined, '1')).toBe(true);
  expect(await db.compareAndSwap('k', undefined, '2')).toBe(false);
  expect(await db.compareAndSwap('k', '1', '2')).toBe(true);
  const result = await db.transaction({
    when: [{ key: 'k', is: '>', version: 2 }],
    failure: [
      { op: 'put', key: 'other', value: 'x' },
      { op: 'get', key: { prefix: '' } },
    ],
  });
  expect(result).toMatchObject({ succeeded: false, results: [{ op: 'put' }, { op: 'get' }] });
  expect(keysOf(result.results[1].entries)).toEqual(['k', 'other']);
  expect(await db.compareAndSwap('k', '2', undefined)).toBe(true);

  let deepest = { op: 'put', key: 'deep', value: '' };
  for (let i = 0; i < MAX_NESTING; i++) deepest = { op: 'transaction', success: [deepest] };
  await db.transaction(deepest);
  expect(await db.count({ prefix: '' })).toBe(2);
});

test('bad input is refused, and the largest request is not', async () => {
  const db = await open();
  const write = { op: 'put', key: 'k', value: '' };
  for (const call of [
    db.put('k', 5),
    db.get(undefined),
    db.delete({ prefx: '' }),
    db.get('k', { timeoutMs: -1 }),
    db.transaction({ if: [], success: [write] }),
    db.transaction({ when: [{ key: 'k' }], success: [write] }),
    db.watch('k', { from: -1 }),
    db.lock('l', { ttlSeconds: 0.5 }),
    connect([]),
    connect(['nonsense']),
  ].map(failureOf)) {
    expect(await call).toBe('RefusedError bad-request');
  }
  expect(await failureOf(db.put('', ''))).toBe('RefusedError empty-key');
  expect(await failureOf(db.put('k', '', { lease: 1 }))).toBe('RefusedError lease-not-found');
  const most = 1.5 * 2 ** 20 - 1;
  expect(await failureOf(db.put('kk', Buffer.alloc(most)))).toBe('RefusedError request-too-large');
  await db.put('k', Buffer.alloc(most));
  expect((await db.get('k')).value).toHaveLength(most);
});

test('a watch gives every change from its start, even in a revision larger than a frame', async () => {
  const db = await open();
  await db.put('w/before', '');
  const watch = await db.watch({ prefix: 'w/' }, { previous: true });
  for (const key of ['w/a', 'x', 'w/b']) await db.put(key, Buffer.alloc(300_000));
  await db.delete({ prefix: 'w/' });
  const events = await collect(watch, 5);
  expect(events.map(({ type, key, modRevision }) => `${type} ${key} ${modRevision}`)).toEqual([
    'put w/a 3',
    'put w/b 5',
    'delete w/a 6',
    'delete w/b 6',
    'delete w/before 6',
  ]);
  expect(events[2].previous.value).toHaveLength(300_000);
  expect(watch.revision).toBe(6);

  await db.compact(4);
  expect(await failureOf((await db.watch('x', { from: 3 })).next())).toBe('RefusedError compacted');
  const signal = AbortSignal.timeout(100);
  expect(await failureOf((await db.watch('x', { signal })).next())).toBe(
    'UnavailableError aborted',
  );
  const last = (await db.watch('x')).next();
  await db.close();
  expect((await last).done).toBe(true);
});

test('a lock is granted in order of arrival, and fences out its former holder', async () => {
  const db = await open();
  const first = await db.lock('l');
  const { lease } = await db.get(first.key);
  expect(String(first.key)).toBe(`l/${lease.toString(16)}`);
  const waiters = [];
  for (const count of [2, 3]) {
    waiters.push(db.lock('l'));
    await until(async () => (await db.count({ prefix: 'l/' })) === count);
  }
  expect(await failureOf(db.lock('l', { timeoutMs: 50 }))).toBe('UnavailableError timeout');
  await until(async () => (await db.count({ prefix: 'l/' })) === 3);

  await first.release();
  const second = await waiters[0];
  expect(first.signal.reason.code).toBe('released');
  expect(second.token).toBeGreaterThan(first.token);
  expect((await db.transaction({ when: [first.held] })).succeeded).toBe(false);
  expect((await db.transaction({ when: [second.held] })).succeeded).toBe(true);

  await db.delete(second.key);
  expect((await waiters[1]).token).toBeGreaterThan(second.token);
  await until(() => second.signal.reason?.code === 'lease-lost');
});

test('a waiter whose lease has expired is not granted the lock', async () => {
  const peer = await startPeer();
  const db = await peer.connect();
  const holder = await db.lock('l');
  const waiter = failureOf(db.lock('l'));
  const { lease } = await until(async () => (await db.page({ prefix: 'l/' })).entries[1]);
  for (const id of [lease, (await db.get(holder.key)).lease]) {
    peer.run({ kind: 'command', body: { op: 'revoke', id } });
  }
  expect(await waiter).toBe('UnavailableError lease-lost');
});

test('a contender whose lease ends before it has joined the queue has lost it too', async () => {
  const peer = await startPeer();
  const db = await peer.connect();
  const { decide } = peer;
  peer.decide = (request) => {
    const id = request.body.commands?.[0].lease;
    if (id) peer.run({ kind: 'command', body: { op: 'revoke', id } });
    decide(request);
  };
  expect(await failureOf(db.lock('l'))).toBe('UnavailableError lease-lost');
});

test('an election can be observed', async () => {
  const db = await open();
  const leaders = db.observe('e');
  const next = async () => (await leaders.next()).value?.value.toString();
  expect(await next()).toBeUndefined();
  const first = await db.campaign('e', 'one');
  expect(await next()).toBe('one');
  const second = db.campaign('e', 'two');
  await first.proclaim('uno');
  expect(await next()).toBe('uno');
  await first.release();
  expect((await second).token).toBe((await db.leader('e')).createRevision);
  expect(await next()).toBe('two');
  expect(await failureOf(first.proclaim('again'))).toBe('UnavailableError lease-lost');
});
