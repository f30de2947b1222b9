import { once } from 'node:events';
import { expect, test } from 'vitest';
import { Allowance, REQUEST_OVERHEAD_BYTES } from '../../../runtime/protocols/budget.ts';
import { listenForClients } from '../../../runtime/protocols/client-port.ts';
import { MAX_PIPELINED } from '../../../runtime/protocols/line/connection.ts';
import { connectLine, until } from '../../cluster/harness.ts';
import { startFakePeer } from './fake-peer.ts';

const MiB = 2 ** 20;

test('a connection has a bounded number of requests pending', async () => {
  const { service, exchange } = await startFakePeer();
  service.held = [];
  const replies = exchange('put a 1\n'.repeat(1000));
  await until(() => service.seen.length > 0);
  expect(service.seen).toHaveLength(MAX_PIPELINED);
  service.release();
  expect(await replies).toBe('\n'.repeat(1000));
});

test('connections wait for the shared allowance, which a vanished one gives back', async () => {
  const pending = new Allowance(10 * REQUEST_OVERHEAD_BYTES);
  const { service, exchange, dial } = await startFakePeer({ pending });
  service.held = [];
  const vanishing = await dial();
  vanishing.write('put a 1\n'.repeat(50));
  await until(() => pending.isSpent);
  const replies = [1, 2, 3].map(() => exchange('put a 1\n'.repeat(50)));
  vanishing.resetAndDestroy();
  expect(await exchange('GET /status HTTP/1.0\r\n\r\n')).toContain('200 OK');
  expect(service.seen).toHaveLength(10);
  service.release();
  expect(await Promise.all(replies)).toEqual(Array(3).fill('\n'.repeat(50)));
  await until(() => pending.usedBytes === 0);
});

test('a client that does not read is paused, and loses nothing', async () => {
  const { service, dial, budget } = await startFakePeer();
  service.values.set('big', Buffer.alloc(MiB, 'v'));
  const socket = await dial();
  socket.end('get big\n'.repeat(60));
  await until(() => budget.unread.usedBytes > 0);
  expect(budget.unread.usedBytes).toBeLessThan(8 * MiB);
  expect(service.seen.length).toBeLessThan(30);
  let bytes = 0;
  for await (const chunk of socket) bytes += chunk.length;
  expect(bytes).toBe(60 * (MiB + 1));
  await until(() => budget.unread.usedBytes === 0);
});

test('when unread replies fill the port, small reads go on and the hoarder is dropped', async () => {
  for (const patienceMs of [60_000, 20]) {
    const { service, dial, endpoint, budget } = await startFakePeer({
      unread: new Allowance(1),
      patienceMs,
    });
    // More than the kernel's buffers hold.
    service.values.set('big', Buffer.alloc(16 * MiB, 'v')).set('small', Buffer.from('v'));
    (await dial()).write('get big\n');
    await until(() => service.seen.length > 0);
    const { ask } = await connectLine(endpoint);
    expect(await ask('get small')).toBe('v');
    if (patienceMs === 20) await until(() => budget.unread.usedBytes === 0);
    else expect(await ask('get big')).toMatch(/^error: overloaded: /);
  }
});

test('a stalled long line gives way to others, and its connection stays usable', async () => {
  const arriving = new Allowance(1);
  const { dial, endpoint, service } = await startFakePeer({ arriving, patienceMs: 200 });
  const stalled = await dial();
  stalled.write(`put stalled ${'v'.repeat(20_000)}`);
  await until(() => arriving.isSpent);
  const { ask } = await connectLine(endpoint);
  expect(await ask(`put waiting ${'v'.repeat(20_000)}`)).toBe('');
  stalled.end('put the rest\nput next 1\n');
  expect((await stalled.toArray()).join('')).toMatch(/^error: overloaded: .*\n\n$/);
  expect([...service.values.keys()]).toEqual(['waiting', 'next']);
});

test('a connection over the limit is told so in its own protocol', async () => {
  const { endpoint, exchange } = await startFakePeer({ maxConnections: 1 });
  const first = await connectLine(endpoint);
  await first.ask('get a');
  expect(await exchange('get a\n')).toMatch(/^error: overloaded: .*--max-connections\n$/);
  expect(await exchange('GET /status HTTP/1.1\r\n\r\n')).toMatch(/^HTTP\/1.1 503.*connections/s);
  first.close();
  await until(async () => (await exchange('get a\n')) === 'key not found\n');
});

test('closing answers what was taken, and drops idle connections', async () => {
  const { service, dial, close } = await startFakePeer();
  service.held = [];
  const [busy, idle] = [await dial(), await dial()];
  busy.write('put a 1\n');
  await until(() => service.held?.length);
  const closed = close();
  service.release();
  await Promise.all([closed, once(idle.resume(), 'close')]);
  expect((await busy.toArray()).join('')).toBe('\n');
});

test('a taken port is named, with the remedy', async () => {
  const { service, endpoint, logger } = await startFakePeer();
  const settings = { listenClient: endpoint, maxConnections: 1 };
  await expect(listenForClients({ service, settings, logger })).rejects.toThrow(
    new RegExp(`${endpoint}.*already in use.*--listen-client-urls`),
  );
});
