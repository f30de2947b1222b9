import { expect, test } from 'vitest';
import { CHART_NAMES } from '../../machines/paxos/roles.ts';
import { activePaths } from '../../runtime/inspector/view/states.ts';
import { watch } from '../runtime/inspector/stream.ts';
import { createCluster, reservePorts, until } from './harness.ts';

test('serve --inspect reports every chart and hides values, and logs no token', async () => {
  const [port, token] = [await reservePorts(), 'a-token-of-some-length'];
  const cluster = await createCluster(1, { inspect: `${port}`, inspectToken: token });
  await cluster.start();
  const url = `http://127.0.0.1:${port}/`;
  const { hello, steps } = await watch(url, token);
  expect(hello).toMatchObject({ mode: 'serve', seats: [0], hidesValues: true });
  const moves = () => steps.flatMap((step) => step.moves ?? []);
  await until(() => new Set(moves().map(({ role }) => role)).size === CHART_NAMES.length);

  await cluster.ask('put greeting secret');
  await until(() => steps.some(({ facts }) => facts?.traffic?.requests === 1));
  await until(() => JSON.stringify(steps).includes('put greeting'));
  expect(JSON.stringify(steps)).not.toContain('secret');
  expect(moves().flatMap(({ state }) => activePaths(state))).toContain('leader');
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const body = JSON.stringify({ action: 'kill', seat: 0 });
  expect((await fetch(`${url}api/control`, { method: 'POST', headers, body })).status).toBe(404);

  expect(await cluster.process(0).stop()).toEqual({ code: 0, signal: null });
  expect(JSON.stringify(cluster.logs)).toContain(url);
  expect(JSON.stringify(cluster.logs)).not.toContain(token);
});
