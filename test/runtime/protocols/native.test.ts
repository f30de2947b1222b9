import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Allowance } from '../../../runtime/protocols/budget.ts';
import { MAX_UNDECIDED } from '../../../runtime/protocols/native/connection.ts';
import { MAX_UNREAD_BYTES } from '../../../runtime/protocols/native/outbox.ts';
import { NativeServer } from '../../../runtime/protocols/native/server.ts';
import { MAX_WATCHES } from '../../../runtime/protocols/native/watches.ts';
import {
  MAX_FRAME_REQUESTS,
  requestFrame,
  VERSION,
} from '../../../runtime/protocols/native/wire.ts';
import { encode } from '../../../transport/codec.ts';
import { joinFrames } from '../../../transport/frames.ts';
import { until } from '../../cluster/harness.ts';
import { startPeer } from '../client/harness.ts';

const GET = { op: 'range', key: 'k' };
const find = (messages, type) => until(() => messages.find((message) => message.type === type));
const usedBytes = ({ arriving, pending, unread }) =>
  arriving.usedBytes + pending.usedBytes + unread.usedBytes;

test('another version, or a frame over the limit, is told why and closed', async () => {
  const peer = await startPeer();
  const [future, greedy] = [await peer.dial(VERSION + 1), await peer.dial()];
  greedy.socket.write(Buffer.of(1, 0, 0, 0));
  await Promise.all([future.closed, greedy.closed]);
  expect(future.messages).toEqual([{ type: 'goodbye', message: expect.stringMatching(/version/) }]);
  expect(greedy.messages.at(-1).message).toMatch(/over the limit/);
});

test('a client cannot expire a lease, directly or within a transaction', async () => {
  const peer = await startPeer();
  const { id, renewal } = peer.kv.apply({ op: 'grant', ttlSeconds: 60 }).lease;
  const expire = { op: 'expire', id, renewal };
  const { send, messages } = await peer.dial();
  send({ type: 'open', id: 1, nonce: 1 });
  const write = { type: 'write', session: (await find(messages, 'done')).result, floor: 0 };
  send({ ...write, id: 2, sequence: 0 }, { op: 'put', key: 'k' }, expire);
  send({ type: 'read', id: 3 }, expire);
  send({ ...write, id: 4, sequence: 1 }, { op: 'txn', success: [expire] });
  await until(() => messages.some((message) => message.id === 4));
  expect(messages.filter(({ code }) => code === 'bad-request').map(({ id }) => id)).toEqual([2, 3]);
  expect(peer.kv.status()).toMatchObject({ leases: 1, keys: 0 });
});

test('a connection is not read while it has too many requests undecided', async () => {
  const peer = await startPeer();
  const { decide } = peer;
  const held = [];
  peer.decide = (request) => held.push(request);
  const { send, messages } = await peer.dial();
  const gets = Array(MAX_FRAME_REQUESTS).fill(GET);
  for (let frame = 0; frame < 4; frame++) send({ type: 'read', id: frame * gets.length }, ...gets);
  await until(() => held.length >= MAX_UNDECIDED);
  await (await peer.dial()).socket.end();
  expect(held).toHaveLength(MAX_UNDECIDED);
  peer.decide = decide;
  held.forEach(decide);
  await until(() => messages.filter(({ type }) => type === 'done').length === 4 * gets.length);
});

test('unread replies are bounded, and a client that hoards them is dropped', async () => {
  const peer = await startPeer({ budget: { unread: new Allowance(2 ** 23), patienceMs: 1 } });
  peer.kv.put('k', 'x'.repeat(2 ** 20));
  const { socket, send } = await peer.dial();
  socket.pause();
  for (let id = 0; id < 100; id += 50) send({ type: 'read', id }, ...Array(50).fill(GET));
  await until(() => peer.budget.unread.usedBytes > 2 ** 22);
  expect(peer.budget.unread.usedBytes).toBeLessThan(MAX_UNREAD_BYTES);
  peer.budget.unread.take(2 ** 23);
  await until(() => peer.budget.unread.usedBytes === 2 ** 23);
});

test('a long frame that stalls gives its room to one that waits', async () => {
  const peer = await startPeer({ budget: { arriving: new Allowance(1), patienceMs: 1 } });
  const { socket, messages } = await peer.dial();
  socket.write(joinFrames([Buffer.alloc(200_000)]).subarray(0, 100_000));
  await until(() => peer.budget.arriving.isSpent);
  await (await peer.connect()).put('k', Buffer.alloc(200_000));
  expect((await find(messages, 'goodbye')).message).toMatch(/too slowly/);
});

test('watches are limited, and progress follows the events before it', async () => {
  const peer = await startPeer();
  peer.kv.put('k');
  const { send, messages } = await peer.dial();
  for (let id = 0; id <= MAX_WATCHES; id++) {
    send({ type: 'watch', id, key: id === 0 ? 'k' : 'quiet', from: id ? 0 : 1, previous: false });
  }
  expect(await find(messages, 'failed')).toMatchObject({ id: MAX_WATCHES });
  const progress = await find(messages, 'progress');
  expect([progress.revision, progress.ids[0]]).toEqual([2, 1]);
  send({ type: 'pull', id: 0 });
  expect(await find(messages, 'events')).toMatchObject({ id: 0, next: 3, events: [{}] });
});

test('no input throws, or keeps any of the budget', async () => {
  const peer = await startPeer();
  const { budget, watches } = peer;
  const service = { status: () => peer.status, submit: (each) => each.done(peer.run(each)) };
  const server = new NativeServer({ service, watches, budget, logger: { debug() {} } });
  const anything = fc.anything({ maxDepth: 2, withBigInt: true, withTypedArray: true });
  const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 30 }, anything);
  const small = mostly(fc.nat(2));
  const head = fc.record({
    type: mostly(fc.constantFrom('open', 'write', 'close', 'read', 'watch', 'pull', 'cancel')),
    ...{ id: small, nonce: small, sequence: small, floor: small, from: small },
    session: mostly(fc.constantFrom('1-0', '1-1', '1-2')),
    key: mostly(fc.constantFrom('k', '', '\u0100')),
    previous: mostly(fc.boolean()),
  });
  const item = mostly(
    fc.record({ op: fc.constantFrom('put', 'range', 'txn'), key: mostly(fc.constant('k')) }),
  );
  const frame = fc
    .tuple(head, fc.array(item, { maxLength: 3 }))
    .map(([head, items]) => requestFrame(head, items.map(encode)));
  const frames = fc.array(fc.oneof({ arbitrary: frame, weight: 20 }, fc.uint8Array()));
  const flips = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 1 });

  async function run(frames, flips, cut) {
    const bytes = joinFrames([requestFrame({ type: 'hello', version: VERSION }), ...frames]);
    for (const [at, value] of flips) bytes[at % bytes.length] = value;
    let listener;
    const ignore = () => {};
    server.serve({
      ...{ pause: ignore, resume: ignore, end: ignore },
      start: (given) => {
        listener = given;
      },
      write: (_, written) => queueMicrotask(written),
    });
    listener.data(bytes.subarray(0, cut));
    listener.data(bytes.subarray(cut));
    await new Promise(setImmediate);
    listener.closed();
    expect(usedBytes(budget)).toBe(0);
  }
  await fc.assert(fc.asyncProperty(frames, flips, fc.nat(200), run), { seed: 1, numRuns: 400 });
  expect(peer.kv.status().revision).toBeGreaterThan(1);
});
