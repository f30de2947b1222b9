import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { isDialled } from '../../../runtime/node/dial-watch.ts';
import { reservePorts } from '../../cluster/harness.ts';

async function occupy(port) {
  const server = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
}

test('a port that nobody dials is reported so, and left free', async () => {
  const port = await reservePorts();
  expect(await isDialled(`127.0.0.1:${port}`)).toBe(false);
  await occupy(port);
});

test('a connection to any of the addresses counts', async () => {
  const port = await reservePorts();
  const watch = isDialled(`127.0.0.1:${port},127.0.0.1:${port + 1}`);
  await new Promise(setImmediate);
  connect(port + 1, '127.0.0.1').on('error', () => {});
  expect(await watch).toBe(true);
  await occupy(port);
});

test('a port that cannot be watched counts as dialled', async () => {
  const port = await reservePorts();
  await occupy(port);
  expect(await isDialled(`127.0.0.1:${port}`)).toBe(true);
});
