import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/client/connect.ts';
import { base64, post } from '../runtime/protocols/etcd/client.ts';
import { MAIN, reservePorts, temporaryDirectory, until } from './harness.ts';

const MiB = 2 ** 20;
const KEYS = 5000;
const VALUE = Buffer.alloc(64_000, 'v');

test('deleting more than a peer has memory for, with a watcher, takes little more', async () => {
  const port = await reservePorts();
  const endpoint = `127.0.0.1:${port + 1}`;
  const flags = ['--peers', `127.0.0.1:${port}`, '--max-memory-bytes', '256MiB'];
  const serve = [MAIN, 'serve', '--data-dir', temporaryDirectory(), ...flags];
  async function start() {
    const peer = spawn(process.execPath, serve, { stdio: 'ignore' });
    const exited = once(peer, 'exit');
    const kill = async () => void (peer.kill('SIGKILL') && (await exited));
    onTestFinished(kill);
    await until(async () => (await fetch(`http://${endpoint}/health`)).ok);
    // Files that are mapped count as resident too, but the kernel can drop those.
    const status = () => readFileSync(`/proc/${peer.pid}/status`, 'utf8');
    return { kill, memory: () => Number(/RssAnon:\s+(\d+)/.exec(status())[1]) * 1024 };
  }
  const peer = await start();
  const db = await connect(endpoint, { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  for (let first = 0; first < KEYS; first += 50) {
    await Promise.all(Array.from({ length: 50 }, (_, i) => db.put(`d/${first + i}`, VALUE)));
  }
  const create_request = { key: base64('d/'), range_end: base64('d0'), prev_kv: true };
  const watch = await post(endpoint, 'watch', { create_request });

  const before = peer.memory();
  let most = before;
  const sampler = setInterval(() => {
    most = Math.max(most, peer.memory());
  }, 10);
  onTestFinished(() => clearInterval(sampler));
  await db.delete({ prefix: 'd/' });
  await db.put('after', 'v');
  let [lines, received] = [0, 0];
  for await (const piece of watch.body) {
    received += piece.length;
    if (piece.includes(10) && ++lines === 2) break;
  }
  clearInterval(sampler);
  expect(received).toBeGreaterThan((KEYS * VALUE.length * 4) / 3);
  expect(most - before).toBeLessThan(150 * MiB);

  await peer.kill();
  await start();
  expect([await db.count({ prefix: 'd/' }), await db.count({ prefix: 'after' })]).toEqual([0, 1]);
});
