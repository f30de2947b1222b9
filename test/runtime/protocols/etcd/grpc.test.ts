import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { NO_LEADER, UNKNOWN } from '../../../../actors/gateway/failures.ts';
import { Allowance } from '../../../../runtime/protocols/budget.ts';
import { EtcdError } from '../../../../runtime/protocols/etcd/errors.ts';
import { GRPC } from '../../../../runtime/protocols/etcd/grpc/format.ts';
import { PREFACE } from '../../../../runtime/protocols/etcd/http2/frames.ts';
import { UNARY_JSON } from '../../../../runtime/protocols/etcd/json/format.ts';
import { layoutOf } from '../../../../runtime/protocols/etcd/schema.ts';
import { createAuthority } from '../../../cluster/certificates.ts';
import { until } from '../../../cluster/harness.ts';
import { startPeer } from '../../client/harness.ts';
import { startFakePeer } from '../fake-peer.ts';
import { grpcAt } from './client.ts';

const KiB = 1024;
const put = (key, bytes = 1) => ({ key, value: Buffer.alloc(bytes, 'v') });
const isFree = ({ arriving, pending, unread }) =>
  [arriving, pending, unread].every(({ usedBytes }) => usedBytes === 0);

test('messages are the same however their stream is cut, and no input is a fault of ours', () => {
  const layout = layoutOf('TxnRequest');
  const message = { success: [{ requestPut: { ...put('"}\\\xff', 30), lease: -(2n ** 63n) } }] };
  const read = (format, bytes, size) => {
    const framer = format.framer();
    const found = [];
    for (let at = 0; at < bytes.length; at += size) {
      framer.push(Buffer.from(bytes.subarray(at, at + size)));
      for (let next = framer.next(); next; next = framer.next())
        found.push(format.decode(layout, next));
    }
    return found;
  };
  for (const format of [GRPC, UNARY_JSON]) {
    const [one] = format.encode(layout, message);
    const three = Buffer.concat([one, one, one]);
    for (const size of [1, 2, 7, 50, 999])
      expect(read(format, three, size)).toEqual([message, message, message]);
    const damage = fc.array(fc.tuple(fc.nat(one.length - 1), fc.nat(255)), { maxLength: 4 });
    const property = fc.property(damage, (changes) => {
      const bytes = Buffer.from(three);
      for (const [at, byte] of changes) bytes[at] = byte;
      try {
        read(format, bytes, 64);
      } catch (error) {
        if (!(error instanceof EtcdError)) throw error;
      }
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  }
});

test.each(['127.0.0.1:2379', '[::1]:2379', 'http://127.0.0.1:2379', '#initially=[127.0.0.1:2379]'])(
  'the authority %s is served',
  async (name) => {
    const grpc = grpcAt((await startPeer()).endpoint);
    // The long header pushes the authority out of HPACK's table, so it is spelt out again.
    for (const padding of 'abcdef') {
      const metadata = { ':authority': name, padding: padding.repeat(2000) };
      expect(await grpc.ask('KV/Put', put('k', 100 * KiB), metadata)).toHaveProperty('header');
    }
  },
);

test.each(['end', 'resetAndDestroy'])(
  'a watch is closed when its client calls %s on the socket',
  async (how) => {
    const peer = await startPeer();
    const watching = vi.spyOn(peer.watches, 'watch');
    const socket = connect(Number(peer.endpoint.split(':')[1]), '127.0.0.1');
    const watch = grpcAt(peer.endpoint, { createConnection: () => socket }).open('Watch/Watch');
    watch.send({ createRequest: { key: 'k' } });
    await watch.first(1);
    const close = vi.spyOn(watching.mock.results[0].value, 'close');
    socket[how]();
    await until(() => close.mock.calls.length > 0);
  },
);

test('a client that makes no request at first has its pings answered', async () => {
  const grpc = grpcAt((await startPeer()).endpoint);
  await once(grpc.session, 'remoteSettings');
  expect(await new Promise((resolve) => grpc.session.ping(resolve))).toBeNull();
  const metadata = { ':authority': 'http://127.0.0.1:2379' };
  expect(await grpc.ask('KV/Put', put('k'), metadata)).toHaveProperty('header');
});

test('over TLS, long responses to several connections stay apart, and renegotiation is refused', async () => {
  const authority = createAuthority();
  const { certFile, keyFile } = authority.issue('server');
  const peer = await startPeer({ settings: { certFile, keyFile } });
  const port = Number(peer.endpoint.split(':')[1]);
  const clients = ['a', 'b', 'c'].map(async (key) => {
    const socket = connectTls({ host: '127.0.0.1', port, ca: authority.ca, ALPNProtocols: ['h2'] });
    await once(socket, 'secureConnect');
    const settings = { initialWindowSize: 2 ** 20 };
    const grpc = grpcAt(peer.endpoint, { createConnection: () => socket, settings });
    const value = Buffer.alloc(400 * KiB, key);
    await grpc.ask('KV/Put', { key, value });
    const replies = await Promise.all([1, 2].map(() => grpc.ask('KV/Range', { key })));
    return replies.every(({ kvs }) => value.equals(kvs[0].value));
  });
  expect(await Promise.all(clients)).toEqual([true, true, true]);
  await until(() => isFree(peer.budget));

  const old = connectTls({ host: '127.0.0.1', port, ca: authority.ca, maxVersion: 'TLSv1.2' });
  old.on('error', () => {}).write(PREFACE);
  await once(old, 'data');
  old.renegotiate({}, () => {});
  await new Promise((resolve) => old.on('close', resolve));
});

test('a request that is not gRPC is told so', async () => {
  const { session } = grpcAt((await startPeer()).endpoint);
  for (const [method, text] of [
    ['GET', 'HTTP/2 serves only gRPC here; use HTTP/1.1\n'],
    ['HEAD', ''],
  ]) {
    const stream = session.request({ ':method': method, ':path': '/health' });
    expect((await once(stream, 'response'))[0][':status']).toBe(415);
    expect((await stream.toArray()).join('')).toBe(text);
  }
});

test('a deadline is kept when it is many sweeps away', async () => {
  const peer = await startPeer({ budget: { patienceMs: 25 } });
  peer.decide = () => {};
  const startedMs = performance.now();
  const status = await grpcAt(peer.endpoint).ask('KV/Put', put('a'), { 'grpc-timeout': '60m' });
  expect(status).toBe('4 context deadline exceeded');
  expect(performance.now() - startedMs).toBeGreaterThan(55);
});

test('a bad call gets its status, is closed, and leaves the connection usable', async () => {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  const statusOf = (name, bytes, ends = false) => {
    const call = grpc.open(name);
    call.stream[ends ? 'end' : 'write'](Buffer.from(bytes));
    return call.status;
  };
  expect(await statusOf('KV/Put', [0, 0, 32, 0, 1])).toBe(
    '8 grpc: received message larger than max (2097153 vs. 2097152)',
  );
  expect(await statusOf('KV/Put', [1, 0, 0, 0, 0])).toMatch(/^12 .*compressed/);
  expect(await statusOf('KV/Put', [0, 0, 0, 0, 2, 10, 9])).toMatch(
    /^3 .*not a valid protocol buffer/,
  );
  expect(await statusOf('KV/Put', [0, 0, 0, 0, 2, 10], true)).toMatch(/^3 .*ends within a message/);
  expect(await statusOf('KV/Put', [], true)).toMatch(/^3 .*no request/);
  expect(await statusOf('Maintenance/Hash', [])).toMatch(/^12 .*use HashKV/);
  expect(await statusOf('Watch/Watch', [0, 0, 0, 0, 2, 26, 0, 9, 9, 9, 9, 9])).toMatch(/^12 /);

  const nest = (levels) =>
    levels === 1
      ? { success: [{ requestPut: put('k') }] }
      : { success: [{ requestTxn: nest(levels - 1) }] };
  const tooMany = '3 etcdserver: too many operations in txn request';
  expect(await grpc.ask('KV/Txn', nest(16))).toMatchObject({ succeeded: true });
  for (const request of [nest(17), nest(500), { compare: Array(20_000).fill({}) }]) {
    expect(await grpc.ask('KV/Txn', request)).toBe(tooMany);
  }
  await new Promise((resolve, reject) =>
    grpc.session.ping((error) => (error ? reject(error) : resolve(0))),
  );
  await until(() => isFree(peer.budget));
});

test('deadlines, cancellation, and outcomes that are certain or not', async () => {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  const held = [];
  peer.decide = (request) => held.push(request);
  expect(await grpc.ask('KV/Put', put('a'), { 'grpc-timeout': '20m' })).toBe(
    '4 context deadline exceeded',
  );
  const cancelled = grpc.open('KV/Put');
  cancelled.send(put('b'));
  await until(() => held.some(({ body }) => body.key === 'b'));
  cancelled.stream.close(8);
  await cancelled.status;
  for (const request of held) request.done(peer.run(request));

  for (const [failure, status] of [
    [UNKNOWN, 'request timed out'],
    [NO_LEADER, 'no leader'],
  ]) {
    peer.decide = (request) => request.done(failure);
    expect(await grpc.ask('KV/Put', put('a'), { 'grpc-timeout': '99999999H' })).toBe(
      `14 etcdserver: ${status}`,
    );
  }
  await until(() => isFree(peer.budget));
});

test('calls wait for a spent budget, and a request that stalls gives up its share', async () => {
  const budget = { arriving: new Allowance(1), pending: new Allowance(1), patienceMs: 100 };
  const peer = await startPeer({ budget });
  const grpc = grpcAt(peer.endpoint);
  const stalled = grpc.open('KV/Put');
  stalled.stream.write(Buffer.from([0, 0, 1, 0, 0]));
  await until(() => budget.arriving.isSpent);
  expect(await grpc.ask('KV/Put', put('short'))).toMatchObject({ header: { revision: 2 } });
  const long = grpc.ask('KV/Put', put('long', 200 * KiB));
  expect(await stalled.status).toMatch(/^4 .*too slowly/);
  // A busy machine may make this one too slow as well, but it must have had its turn.
  expect(await long).toSatisfy((reply) => reply.header?.revision === 3 || /too slowly/.test(reply));

  let most = 0;
  peer.decide = (request) => {
    most = Math.max(most, budget.pending.usedBytes);
    request.done(peer.run(request));
  };
  const replies = await Promise.all(Array.from({ length: 30 }, () => grpc.ask('KV/Put', put('k'))));
  expect(new Set(replies.map(({ header }) => header.revision)).size).toBe(30);
  expect(most).toBeLessThan(2 * 4096);
  await until(() => isFree(peer.budget));
});

test('a client that never reads holds a bounded amount, and is dropped when others need it', async () => {
  const budget = { unread: new Allowance(1024 * KiB), patienceMs: 250 };
  const peer = await startPeer({ budget });
  const [deaf, other] = [grpcAt(peer.endpoint), grpcAt(peer.endpoint)];
  await other.ask('KV/Put', put('big', 400 * KiB));
  let most = 0;
  peer.decide = (request) => {
    request.done(peer.run(request));
    most = Math.max(most, budget.unread.usedBytes);
  };
  const calls = Array.from({ length: 20 }, () => deaf.open('KV/Range'));
  for (const call of calls) {
    call.stream.pause();
    call.send({ key: 'big' });
  }
  await until(() => most >= 1024 * KiB);
  expect(await other.ask('KV/Put', put('small'))).toHaveProperty('header');
  await until(() => calls.some(({ stream }) => stream.rstCode));
  for (const call of calls) call.stream.resume();
  const statuses = await Promise.all(calls.map(({ status }) => status));
  // Those that had no room waited for it.
  expect(new Set(statuses)).toEqual(new Set(['reset', '0']));
  expect(most).toBeLessThan(1500 * KiB);
  await until(() => isFree(peer.budget));
});

test('a closing port answers its calls, and ends its streams', async () => {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  const watch = grpc.open('Watch/Watch');
  watch.send({ createRequest: { key: 'k' } });
  await watch.first(1);
  const held = new Promise((resolve) => {
    peer.decide = resolve;
  });
  const reply = grpc.ask('KV/Put', put('k'));
  const request = await held;
  const closed = peer.close();
  await once(grpc.session, 'goaway');
  request.done(peer.run(request));
  expect(await reply).toMatchObject({ header: { revision: 2 } });
  expect(await watch.status).toBe('14 etcdserver: server stopped');
  await closed;
});

test('a connection over the limit is told why', async () => {
  const peer = await startFakePeer({ maxConnections: 1 });
  await peer.dial();
  const { session } = grpcAt(peer.endpoint);
  const reason = await new Promise((resolve) =>
    session.on('goaway', (_, __, data) => resolve(data)),
  );
  expect(String(reason)).toContain('--max-connections');
});

test('a client that stops sending, or sends nonsense, is disconnected', async () => {
  const peer = await startPeer();
  for (const rest of ['', '\xff'.repeat(40)]) {
    const socket = connect(Number(peer.endpoint.split(':')[1]), '127.0.0.1').on('error', () => {});
    onTestFinished(() => void socket.destroy());
    socket[rest ? 'write' : 'end'](`PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${rest}`, 'latin1');
    await new Promise((resolve) => socket.resume().on('close', resolve));
  }
  expect(await grpcAt(peer.endpoint).ask('KV/Put', put('k'))).toHaveProperty('header');
});
