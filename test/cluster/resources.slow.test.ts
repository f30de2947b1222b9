import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/client/connect.ts';
import {
  connectLine,
  MAIN,
  reservePorts,
  startCluster,
  temporaryDirectory,
  until,
} from './harness.ts';

const MiB = 2 ** 20;

test('a peer with 256 descriptors outlasts a leak on every port', async () => {
  const port = await reservePorts();
  const endpoint = `127.0.0.1:${port + 1}`;
  const flags = ['--peers', `127.0.0.1:${port}`, '--inspect', `${port + 2}`];
  const serve = [process.execPath, MAIN, 'serve', '--data-dir', temporaryDirectory(), ...flags];
  const peer = spawn('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...serve]);
  const exited = once(peer, 'exit');
  onTestFinished(async () => void (peer.kill('SIGKILL') && (await exited)));
  let log = '';
  peer.stderr.on('data', (text) => {
    log += text;
  });
  const isHealthy = async () => (await fetch(`http://${endpoint}/health`)).ok;
  await until(isHealthy);
  const { ask } = await connectLine(endpoint);
  expect(await ask('put k v')).toBe('');

  const leaked = Array.from({ length: 750 }, (_, n) =>
    connectTcp(port + (n % 3), '127.0.0.1').on('error', () => {}),
  );
  onTestFinished(() => {
    for (const socket of leaked) socket.destroy();
  });
  await until(() => log.includes('limit of 256 open files'));
  // Enough for new segments of the log, and for saves.
  for (let n = 0; n < 40; n++) expect(await ask(`put k${n} ${'v'.repeat(MiB)}`)).toBe('');
  await until(isHealthy);
  await until(async () => (await (await connectLine(endpoint)).ask('get k')) === 'v');
  expect(peer.exitCode).toBeNull();
});

test.each([
  ['by default', {}, 67, 512],
  ['with a setting', { maxMemoryBytes: '384MiB' }, 48, 384],
])('small data takes little memory while a peer is down, %s', async (_, settings, log, most) => {
  const cluster = await startCluster(3, settings);
  const leader = await cluster.leader();
  const away = (leader + 1) % 3;
  await cluster.kill(away);
  const db = await connect(cluster.endpoint(leader), { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  const resident = (seat) => cluster.metric(seat, 'process_resident_memory_bytes');
  const value = Buffer.alloc(100_000, 'v');
  for (let round = 0; round < (4 * log * MiB) / (20 * value.length); round++) {
    await Promise.all(Array.from({ length: 20 }, (_, key) => db.put(`k${key}`, value)));
    if (round % 5 === 0) expect(await resident(leader)).toBeLessThan(most * MiB);
  }
  await until(async () => (await cluster.status(leader)).logBytes <= log * MiB);
  await cluster.startPeer(away);
  await cluster.caughtUp(away);
  expect(await resident(away)).toBeLessThan(most * MiB);
});
