import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/index.ts';
import { grpcAt } from '../runtime/protocols/etcd/client.ts';
import { startCluster, until } from './harness.ts';
import { ALICE, enableAuth } from './security-harness.ts';

const TTL_SECONDS = 8;

test('a token and a place in a queue outlast the leader, and the probes tell of a lost quorum', async () => {
  const cluster = await startCluster(3, { authTokenTtlSeconds: TTL_SECONDS });
  const db = await connect(cluster.endpoints, { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  await enableAuth(db);
  const leader = await cluster.leader();
  const [second, third] = [(leader + 1) % 3, (leader + 2) % 3];
  const page = (path) => fetch(`http://${cluster.endpoint(second)}${path}`);

  const [atLeader, atSecond, atThird] = [leader, second, third].map((seat) =>
    grpcAt(cluster.endpoint(seat)),
  );
  const login = { name: ALICE.user, password: ALICE.password };
  const { token } = await atLeader.ask('Auth/Authenticate', login);
  const issuedMs = Date.now();
  const ask = (grpc, name, request) => grpc.ask(name, request, { token });
  for (const ID of [1, 2]) await ask(atLeader, 'Lease/LeaseGrant', { ID, TTL: 600 });
  const { key } = await ask(atLeader, 'Lock/Lock', { name: 'app/job', lease: 1 });
  const waiting = ask(atSecond, 'Lock/Lock', { name: 'app/job', lease: 2 });
  while (Date.now() < issuedMs + 1000 * (TTL_SECONDS + 1)) {
    expect(await ask(atLeader, 'KV/Range', { key })).toMatchObject({ count: 1 });
    await sleep(250);
  }

  // The third peer has never seen the token, whose first end has passed.
  expect(await ask(atThird, 'KV/Range', { key })).toMatchObject({ count: 1 });
  await cluster.kill(leader);
  await until(async () => (await ask(atThird, 'Lock/Unlock', { key })).header);
  expect(await waiting).toMatchObject({ key: 'app/job/2' });

  await cluster.kill(third);
  await until(async () =>
    /^etcd_server_has_leader 0$/m.test(await (await page('/metrics')).text()),
  );
  const probes = await Promise.all(['/livez', '/readyz'].map(page));
  expect(probes.map(({ status }) => status)).toEqual([200, 503]);
});
