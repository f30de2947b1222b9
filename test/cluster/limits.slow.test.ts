import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../machines/state/kv/limits.ts';
import { parseAddress } from '../../runtime/settings/address.ts';
import { startCluster, type TestCluster, until } from './harness.ts';

const MiB = 2 ** 20;
const LARGEST = 'v'.repeat(DEFAULT_LIMITS.maxRequestBytes - 'big'.length);

/** Opens connections that send these bytes and never read. */
async function flood(endpoint: string, connections: number, bytes: Buffer) {
  const sockets = Array.from({ length: connections }, () => connect(parseAddress(endpoint)));
  const end = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(end);
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  for (const socket of sockets) socket.on('error', () => {}).write(bytes);
  return end;
}

function residentBytes(cluster: TestCluster, seat: number) {
  return cluster.metric(seat, 'process_resident_memory_bytes');
}

test('the largest request is replicated, and pipelines keep their order', async () => {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const follower = (leader + 1) % 3;
  expect(await (await cluster.connect(follower)).ask('get big')).toBe(`leader is ${leader}`);
  expect((await fetch(`http://${cluster.endpoint(follower)}/health`)).status).toBe(200);

  const { ask } = await cluster.connect(leader);
  const numbers = [...Array(200).keys()];
  const replies = await Promise.all(numbers.flatMap((n) => [ask(`put k ${n}`), ask('get k')]));
  expect(replies).toEqual(numbers.flatMap((n) => ['', `${n}`]));

  expect(await ask(`put big ${LARGEST}v`)).toMatch(/^error: too-large/);
  expect(await ask(`put big ${LARGEST}`)).toBe('');
  await cluster.kill(leader);
  expect((await cluster.ask('get big')) === LARGEST).toBe(true);
});

test('clients that never read, or never end a line, cost bounded memory', async () => {
  const cluster = await startCluster(1);
  const { ask } = await cluster.connect(0);
  expect(await ask(`put big ${LARGEST}`)).toBe('');
  const before = await residentBytes(cluster, 0);

  // They ask for 150 GiB, and offer 450 MiB.
  const endReaders = await flood(cluster.endpoint(0), 10, Buffer.from('get big\n'.repeat(10_000)));
  const endWriters = await flood(cluster.endpoint(0), 300, Buffer.from(`put big ${LARGEST}`));
  const held = (what: string) => cluster.metric(0, `quorate_client_${what}_bytes`);
  await until(
    async () => (await held('arriving')) >= 48 * MiB && (await held('unread')) > 10 * MiB,
  );
  for (let n = 0; n < 100; n++) expect(await ask(`put small ${n}`)).toBe('');
  expect(await held('unread')).toBeLessThan(10 * 8 * MiB);
  expect((await residentBytes(cluster, 0)) - before).toBeLessThan(250 * MiB);

  endReaders();
  endWriters();
  await until(async () => (await cluster.metric(0, 'quorate_client_connections')) < 10);
  await until(async () => (await held('arriving')) === 0 && (await held('unread')) === 0);
});

test('with the quorum gone, memory stays bounded and no write is acknowledged', async () => {
  const cluster = await startCluster(2);
  const leader = await cluster.leader();
  const { ask } = await cluster.connect(leader);
  const before = await residentBytes(cluster, leader);
  await cluster.isolate(leader);

  const reply = ask('put k v');
  // They offer 1 GiB.
  const puts = Buffer.from(`put k ${'v'.repeat(MiB)}\n`.repeat(32));
  await flood(cluster.endpoint(leader), 32, puts);
  await until(async () => {
    expect.soft((await residentBytes(cluster, leader)) - before).toBeLessThan(400 * MiB);
    return (await cluster.status(leader)).role !== 'leader';
  });
  expect(await reply).toMatch(/^(error: unknown: |retry$)/);
  expect((await fetch(`http://${cluster.endpoint(leader)}/health`)).status).toBe(503);
});
