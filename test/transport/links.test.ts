import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, type TestContext, vi } from 'vitest';
import { encode } from '../../transport/codec.ts';
import { TICK_MS } from '../../transport/connection.ts';
import { MAX_MESSAGE_BYTES } from '../../transport/fragments.ts';
import { joinFrames } from '../../transport/frames.ts';
import { MAX_HANDSHAKE_BYTES } from '../../transport/handshake.ts';
import { Links } from '../../transport/links.ts';
import { MAX_UNADMITTED_CONNECTIONS } from '../../transport/listener.ts';
import { parseAddress } from '../../transport/sockets.ts';
import { admissionOf, link, type Peer, rawSocket, startPeer, startRelay, until } from './peers.ts';

const MIB = 1024 * 1024;
const fetch = (from: number, index: number) => ({ type: 'fetch', from, index }) as const;
const chunk = (length: number, sequence = 0) =>
  ({
    type: 'chunk',
    from: 0,
    transfer: 0,
    sequence,
    bytes: Buffer.alloc(length, 7),
    last: true,
  }) as const;
const indexes = ({ received }: Peer) =>
  received.map(({ message }) => 'index' in message && message.index);
const frames = (...values: unknown[]) => joinFrames(values.map(encode));

async function pair(test: TestContext) {
  const [a, b] = [await startPeer(test, 0), await startPeer(test, 1)];
  await link(a, b);
  return [a, b];
}

it('reads addresses', () => {
  expect(parseAddress('[::1]:80')).toEqual({ host: '::1', port: 80 });
  expect(parseAddress('db-1.test:80')).toEqual({ host: 'db-1.test', port: 80 });
  for (const bad of ['::1:80', 'a', ':80', 'a:65536']) expect(parseAddress(bad)).toBeUndefined();
});

it('dials back, and delivers in order to the right address', async (test) => {
  const [a, b] = await pair(test);
  a.links.connect(1, b.address);
  a.links.connect(0, a.address);
  for (let i = 0; i < 1000; i++) a.links.send(1, fetch(0, i));
  b.links.send(0, fetch(1, 5));
  await until(() => b.received.length === 1000 && a.received.length === 1);
  expect(indexes(b)).toEqual([...Array(1000).keys()]);
  expect(a.received).toEqual([{ to: 0, address: 'acceptor', message: fetch(1, 5) }]);
  expect(a.links.connected()).toEqual([1]);
});

it('encodes a broadcast once, and writes once to each link for a run of sends', async (test) => {
  const [a, b] = await pair(test);
  const c = await startPeer(test, 2);
  await link(a, c);
  const from = vi.fn(() => 0);
  const write = vi.spyOn(Socket.prototype, 'write');
  for (let i = 0; i < 10; i++) {
    const message = Object.defineProperty(fetch(0, 0), 'from', { get: from });
    for (const to of [1, 2]) a.links.send(to, message);
  }
  await Promise.resolve();
  const writes = write.mock.calls.length;
  write.mockRestore();
  expect([writes, from.mock.calls.length]).toEqual([2, 10]);
  await until(() => b.received.length === 10 && c.received.length === 10);
});

it('rejects a taken port with the system error', async (test) => {
  const { address } = await startPeer(test, 0);
  const listening = Links.listen({ ...admissionOf(1), address, deliver() {} });
  await expect(listening).rejects.toMatchObject({ code: 'EADDRINUSE' });
});

it('redials a peer that comes back, logs its absence once, and resends nothing', async (test) => {
  const [a, b] = await pair(test);
  await b.links.close();
  await until(() => a.logs.some((line) => line.includes('ECONNREFUSED')));
  a.links.send(1, fetch(0, 1));
  await sleep(200);
  const again = await startPeer(test, 1, { port: b.links.port });
  await until(() => a.links.connected().length === 1);
  a.links.send(1, fetch(0, 2));
  await until(() => again.received.length > 0);
  expect(indexes(again)).toEqual([2]);
  expect(a.logs.filter((line) => line.includes('ECONNREFUSED'))).toHaveLength(1);
});

it('sends what is pending when it closes', async (test) => {
  const [a, b] = await pair(test);
  a.links.send(1, fetch(0, 1));
  await a.links.close();
  await until(() => b.received.length === 1);
  expect(a.links.connected()).toEqual([]);
});

it('carries the largest message, drops beyond the unsent limit, and lets a small one pass', async (test) => {
  const [a, b] = await pair(test);
  const largest = (sequence: number) => chunk(MAX_MESSAGE_BYTES - 100, sequence);
  for (let i = 0; i < 2; i++) a.links.send(1, largest(i));
  a.links.send(1, fetch(0, 1));
  await until(() => b.received.length === 2);
  a.links.send(1, chunk(1, 9));
  await until(() => b.received.length === 3);
  expect(b.received.map(({ message }) => message.sequence)).toEqual([undefined, 0, 9]);
  expect(largest(0).bytes.equals(b.received[1].message.bytes)).toBe(true);
});

it('reports each byte that it has carried once', async (test) => {
  const [a, b] = await pair(test);
  const total = ({ carried }: Peer, way: string) =>
    carried.mock.calls.reduce((sum, [[peer]]) => sum + peer[way], 0);
  a.links.send(1, chunk(MIB));
  await until(() => total(a, 'sent') > MIB && total(b, 'received') > MIB);
  expect([total(a, 'sent'), total(b, 'received')].map((n) => Math.round(n / MIB))).toEqual([1, 1]);
  expect(total(a, 'received')).toBeLessThan(MIB / 100);
});

it('refuses a message over the limit', async (test) => {
  const [a] = await pair(test);
  expect(() => a.links.send(1, chunk(MAX_MESSAGE_BYTES))).toThrow(RangeError);
});

it('drops messages both ways while cut', async (test) => {
  const [a, b] = await pair(test);
  const isBlocked = vi.fn((id: number) => id === 1);
  a.links.cut(isBlocked);
  a.links.send(1, fetch(0, 1));
  b.links.send(0, fetch(1, 1));
  await until(() => isBlocked.mock.calls.length === 2);
  a.links.cut(() => false);
  a.links.send(1, fetch(0, 2));
  b.links.send(0, fetch(1, 2));
  await until(() => a.received.length > 0 && b.received.length > 0);
  expect([indexes(a), indexes(b)]).toEqual([[2], [2]]);
});

it('closes the older connection of a peer that dials again', async (test) => {
  const b = await startPeer(test, 1);
  const a = await startPeer(test, 0);
  b.links.connect(0, a.address);
  await a.links.close();
  const [older, newer] = [await rawSocket(test, b), await rawSocket(test, b)];
  older.write(frames(a.admission.hello(1), fetch(0, 1)));
  await until(() => b.received.length === 1);
  newer.write(frames(a.admission.hello(1), fetch(0, 3)));
  await until(() => b.received.length === 2);
  older.write(frames(fetch(0, 2)));
  await until(() => older.destroyed);
  expect(indexes(b)).toEqual([1, 3]);
});

it('closes a connection that sends garbage, and nothing else', async (test) => {
  const [a, b] = await pair(test);
  const hello = { ...admissionOf(2).admission.hello(1), address: a.address };
  const garbage = [
    Buffer.from('GET / HTTP/1.1\r\n\r\n'),
    Buffer.from('GET / HTTP/1.1\r\n\r\n'),
    joinFrames([new Uint8Array(MAX_HANDSHAKE_BYTES + 1)]).subarray(0, 4),
    joinFrames([Uint8Array.of(0xff)]),
    frames(fetch(0, 1)),
    frames({ ...hello, address: 'no port' }),
    frames({ ...hello, roster: { '01': 'x' } }),
    frames(hello, fetch(0, 1), fetch(2, 1)),
    frames(hello, { type: 'synced' }, fetch(2, 1)),
    frames({ ...hello, clusterId: 'theirs' }, hello, fetch(2, 1)),
  ];
  for (const bytes of garbage) {
    const socket = await rawSocket(test, b);
    socket.write(bytes);
    await until(() => socket.destroyed);
  }
  a.links.send(1, fetch(0, 9));
  await until(() => b.received.length > 0);
  expect(indexes(b)).toEqual([9]);
  expect(b.warnings().filter((line) => line.includes('over the limit'))).toHaveLength(2);
  expect(a.warnings()).toEqual([]);
});

it('admits a peer although idle connections fill the port', async (test) => {
  const [a, b] = [await startPeer(test, 0), await startPeer(test, 1)];
  const idle: Socket[] = [];
  while (idle.length < MAX_UNADMITTED_CONNECTIONS) idle.push(await rawSocket(test, b));
  await link(a, b);
  await until(() => idle[0].destroyed);
  expect(idle.at(-1)?.destroyed).toBe(false);
});

/** Sockets are real, but ticks come only when a test calls for them. */
describe('liveness', () => {
  async function relayed(test: TestContext) {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    test.onTestFinished(() => void vi.useRealTimers());
    const [a, b] = [await startPeer(test, 0), await startPeer(test, 1)];
    const relay = await startRelay(test, b);
    await link(a, b, relay.address);
    return { a, b, relay };
  }

  async function tick(count: number, beforeEach = () => {}) {
    for (let i = 0; i < count; i++) {
      beforeEach();
      vi.advanceTimersByTime(TICK_MS);
      // Enough turns for a ping and its pong to cross the relay.
      for (let turn = 0; turn < 6; turn++) await sleep(1);
    }
  }

  it('keeps an idle link', async (test) => {
    const { a, relay } = await relayed(test);
    await tick(12);
    expect([a.links.connected(), relay.connections]).toEqual([[1], 1]);
  });

  it('gives up a silent link within 1.5 s, and comes back', async (test) => {
    const { a, b, relay } = await relayed(test);
    await tick(1);
    const { forward } = relay;
    relay.forward = () => {};
    await tick(1500 / TICK_MS, () => a.links.send(1, fetch(0, 1)));
    expect(a.links.connected()).toEqual([]);
    relay.forward = forward;
    while (a.links.connected().length === 0) await tick(1);
    a.links.send(1, fetch(0, 2));
    await until(() => b.received.length > 0);
    expect(indexes(b)).toEqual([2]);
  });

  it('keeps a link on which a large message crawls', async (test) => {
    const { a, b, relay } = await relayed(test);
    let held = Buffer.of();
    let far: Socket | undefined;
    relay.forward = (bytes, to) => {
      [held, far] = [Buffer.concat([held, bytes]), to];
    };
    a.links.send(1, chunk(MIB));
    await tick(12, () => {
      far?.write(held.subarray(0, 100));
      held = held.subarray(100);
    });
    // The rest waits where a heartbeat can pass it.
    expect(held.length).toBeLessThan(MIB / 16);
    relay.forward = (bytes, to) => to.write(bytes);
    far?.write(held);
    await until(() => b.received.length === 1);
    expect(relay.connections).toBe(1);
  });

  it('keeps a paused link, and loses nothing', async (test) => {
    const { a, b, relay } = await relayed(test);
    b.links.pause();
    a.links.send(1, fetch(0, 1));
    await tick(45);
    expect(b.received).toEqual([]);
    b.links.resume();
    await until(() => b.received.length === 1);
    expect([a.links.connected(), relay.connections]).toEqual([[1], 1]);
  });

  it('closes a connection that never finishes its handshake', async (test) => {
    const { b } = await relayed(test);
    const socket = await rawSocket(test, b);
    socket.write(Uint8Array.of(0, 0, 1, 0));
    await tick(10, () => socket.write('x'));
    expect(socket.destroyed).toBe(true);
  });
});

it('does not blame a peer for a stall of its own event loop', async (test) => {
  const [a, b] = await pair(test);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
  await sleep(1);
  a.links.send(1, fetch(0, 1));
  await until(() => b.received.length === 1);
  expect([...a.warnings(), ...b.warnings()]).toEqual([]);
});

it('reaches a peer at its own address when the one given for it is out of date', async (test) => {
  const [a, b] = await pair(test);
  const vacated = await startPeer(test, 2);
  a.links.connect(b.id, vacated.address);
  expect(a.links.connected()).toEqual([]);
  await until(() => a.links.connected().includes(b.id));
});
