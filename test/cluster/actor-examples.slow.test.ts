import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster, until } from './harness.ts';
import { example, runProgram } from './nodes.ts';

/** Three peers with an example, and the service that it calls. With no status, a call is left hanging. */
async function deploy(name, variable, statusOf) {
  const calls = [];
  const service = createServer(async (request, response) => {
    const call = { key: request.headers['idempotency-key'], body: await json(request) };
    calls.push(call);
    const status = statusOf(call);
    if (status) response.writeHead(status).end();
  });
  await once(service.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => service.close().closeAllConnections());
  const env = { [variable]: `http://127.0.0.1:${service.address().port}` };
  const cluster = await startCluster(3, { machine: example(`${name}.js`) }, env);
  const endpoints = cluster.seats.map((seat) => cluster.endpoint(seat)).join();
  return {
    calls,
    use: (...args) => runProgram([example(`use-${name}.js`), endpoints, ...args]),
    killLeader: async () => cluster.kill(await cluster.leader()),
  };
}

async function linesOf({ exited }) {
  const { code, stdout, stderr } = await exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trim().split('\n');
}

test('one order is charged once and another expires, though the leader dies during the charge', async () => {
  const answers = { good: [undefined, 503, 200], bad: [402] };
  const { calls, use, killLeader } = await deploy('order', 'PAYMENTS_URL', ({ body }) =>
    answers[body.card].shift(),
  );
  const startedMs = performance.now();
  const [paying, declined] = [use('one', 'good'), use('other', 'bad')];
  await until(() => calls.length === 2 && declined.output.stdout.includes('charging\nunpaid'));
  await killLeader();

  expect(await linesOf(declined)).toEqual(['unpaid', 'charging', 'unpaid', 'expired']);
  expect(performance.now() - startedMs).toBeGreaterThanOrEqual(5000);
  expect(await linesOf(paying)).toEqual(['unpaid', 'charging', 'paid']);
  const keysOf = (card) => calls.filter(({ body }) => body.card === card).map(({ key }) => key);
  const [key] = keysOf('good');
  expect(keysOf('good')).toEqual([key, key, key]);
  expect(keysOf('bad')).toEqual([expect.not.stringContaining(key)]);
});

test('every job ends as it should, though the leader dies while two run and two wait', async () => {
  const answers = {
    slow: [undefined, 200],
    flaky: [500, undefined, 500, 200],
    broken: [500, 500, 500],
    easy: [200],
  };
  const tasks = Object.keys(answers);
  const { calls, use, killLeader } = await deploy('queue', 'WORKER_URL', ({ body }) =>
    answers[body].shift(),
  );
  const client = use(...tasks);
  await until(() => calls.length >= 3);
  expect(calls.map(({ body }) => body).sort()).toEqual(['flaky', 'flaky', 'slow']);
  await killLeader();

  expect(await linesOf(client)).toEqual([
    'slow succeeded at try 1',
    'flaky succeeded at try 3',
    'broken failed at try 3',
    'easy succeeded at try 1',
  ]);
  // Numbered as they first appear: only the two tries that were cut short come again.
  const keys = tasks
    .flatMap((task) => calls.filter(({ body }) => body === task))
    .map(({ key }) => key);
  const distinct = [...new Set(keys)];
  expect(keys.map((key) => distinct.indexOf(key))).toEqual([0, 0, 1, 2, 2, 3, 4, 5, 6, 7]);
});
