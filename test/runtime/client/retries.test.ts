import { expect, test } from 'vitest';
import { NO_LEADER, OVERLOADED, UNKNOWN } from '../../../actors/gateway/failures.ts';
import { MAX_CALL_BYTES } from '../../../runtime/client/calls.ts';
import { connect } from '../../../runtime/index.ts';
import { Dice } from '../../../runtime/simulator/world/random.ts';
import { reservePorts, until } from '../../cluster/harness.ts';
import { failureOf, startPeer } from './harness.ts';

test('each write counts once, however its copies are lost, refused or delayed', async () => {
  const peer = await startPeer();
  const db = await peer.connect();
  const { random } = new Dice(1);
  const late = [];
  peer.decide = (request) => {
    const fate = random();
    if (fate < 0.15) return request.done(OVERLOADED);
    if (fate < 0.3) late.push(request);
    const outcome = fate < 0.3 ? UNKNOWN : peer.run(request);
    request.done(fate < 0.45 ? UNKNOWN : outcome);
  };
  const revisions = [];
  const writer = async () => {
    for (let i = 0; i < 10; i++) revisions.push((await db.put('k', Buffer.alloc(20_000))).revision);
  };
  await Promise.all(Array.from({ length: 20 }, writer));
  expect(late.length).toBeGreaterThan(0);
  for (const request of late) peer.run(request);
  expect(new Set(revisions).size).toBe(200);
  expect(peer.kv.get('k').version).toBe(200);
});

test('an evicted session is replaced, and only a write in doubt is unknown', async () => {
  const peer = await startPeer({ sessionLimits: { sessions: 1 } });
  const db = await peer.connect();
  const evict = () => peer.run({ kind: 'command', body: { op: 'openSession', nonce: 0 } });
  await db.put('k', '1');
  evict();
  await db.put('k', '2');

  const { decide } = peer;
  peer.decide = (request) => {
    peer.decide = decide;
    peer.run(request);
    evict();
    request.done(UNKNOWN);
  };
  expect(await failureOf(db.put('k', '3'))).toBe('UnknownOutcomeError forgotten');
  await db.put('k', '4');
  expect(peer.kv.get('k').version).toBe(4);
});

test('a refusal whose first answer was lost is repeated whole', async () => {
  const peer = await startPeer();
  const db = await peer.connect();
  await db.put('k', '1');
  const { decide } = peer;
  peer.decide = (request) => {
    peer.decide = decide;
    peer.run(request);
    request.done(UNKNOWN);
  };
  await expect(db.put('k', '2', { lease: 9 })).rejects.toMatchObject({
    name: 'RefusedError',
    code: 'lease-not-found',
    message: expect.stringContaining('lease 9'),
  });
});

test('a write that was given up is unknown only if a peer may have taken it', async () => {
  const peer = await startPeer();
  const db = await peer.connect();
  const soon = { timeoutMs: 100 };
  await db.put('first', '');
  const { decide } = peer;

  const held = [];
  const giveUp = new AbortController();
  peer.decide = (request) => held.push(request);
  const aborted = failureOf(db.put('held', '', { signal: giveUp.signal }));
  await until(() => held.length === 1);
  giveUp.abort();
  expect(await aborted).toBe('UnknownOutcomeError aborted');
  expect(await failureOf(db.get('k', soon))).toBe('UnavailableError timeout');
  expect(await failureOf(db.put('never', '', giveUp))).toBe('UnavailableError aborted');
  peer.decide = decide;
  for (const request of held) request.done(NO_LEADER);

  peer.watches.setLeadership(false);
  await until(async () => /no leader/.test(await db.get('k', soon).catch(String)));
  expect(await failureOf(db.put('never', '', soon))).toBe('UnavailableError timeout');
  const waiting = db.put('last', '');
  peer.watches.setLeadership(true);
  await waiting;
  expect(peer.kv.keys()).toEqual(['first', 'last']);
  await db.close();
  expect(await failureOf(db.put('k', ''))).toBe('UnavailableError closed');
});

test('writes that large replies displaced are sent again', async () => {
  const db = await (await startPeer()).connect();
  await db.put('big', Buffer.alloc(2 ** 20));
  const results = await Promise.all([db.put('big', '', { previous: true }), db.put('next', '')]);
  expect(results.map(({ revision }) => revision)).toEqual([3, 4]);
});

test("the client's queue is bounded", async () => {
  const db = await (await startPeer()).connect();
  const giveUp = new AbortController();
  const value = Buffer.alloc(2 ** 20);
  const calls = Array.from({ length: MAX_CALL_BYTES / value.length }, () =>
    failureOf(db.put('k', value, giveUp)),
  );
  giveUp.abort();
  expect(await calls.at(-1)).toBe('UnavailableError queue-full');
  expect((await db.put('k', value)).revision).toBe(2);
});

test('connecting to nothing says why', async () => {
  const endpoint = `127.0.0.1:${await reservePorts()}`;
  await expect(connect(endpoint, { timeoutMs: 1000 })).rejects.toThrow(/ECONNREFUSED/);
});

test('a watch moves from a peer with no leader, but never to another cluster', async () => {
  const [first, stranger, second] = [await startPeer(), await startPeer(), await startPeer()];
  stranger.status = { ...stranger.status, clusterId: 'another' };
  const members = [first, stranger, second].map(({ endpoint }, id) => ({
    id,
    address: '',
    clientAddress: endpoint,
    voter: true,
  }));
  first.status = { ...first.status, membership: { version: 1, members } };
  second.watches.setLeadership(false);
  const db = await first.connect({ discover: true });
  const watch = await db.watch('k');
  const put = (peer, text) =>
    peer.run({ kind: 'command', body: { op: 'put', key: 'k', value: Buffer.from(text) } });
  for (const peer of [first, stranger, second]) put(peer, 'one');
  put(stranger, 'wrong');
  put(second, 'two');
  expect(String((await watch.next()).value.value)).toBe('one');

  first.watches.setLeadership(false);
  await until(async () => /another/.test(await db.get('k', { timeoutMs: 100 }).catch(String)));
  second.watches.setLeadership(true);
  expect(String((await watch.next()).value.value)).toBe('two');
});
