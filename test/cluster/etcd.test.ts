import { expect, test } from 'vitest';
import { base64, grpcAt, post } from '../runtime/protocols/etcd/client.ts';
import { startCluster, until } from './harness.ts';

test("any peer serves etcd's API, and one with no quorum still serves stale reads", async () => {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const [follower, other] = cluster.seats.filter((seat) => seat !== leader);
  const grpc = grpcAt(cluster.endpoint(follower));
  const watch = grpc.open('Watch/Watch');
  watch.send({ createRequest: { key: 'k' } });
  await watch.first(1);

  const value = Buffer.from('v');
  const { ID } = await grpc.ask('Lease/LeaseGrant', { TTL: 600 });
  const before = (await grpc.ask('KV/Put', { key: 'k', value, lease: ID })).header;
  const read = await (await post(cluster.endpoint(other), 'kv/range', { key: base64('k') })).json();
  expect(read.kvs).toMatchObject([{ value: base64('v'), lease: String(ID) }]);
  expect((await watch.first(2))[1].events).toMatchObject([{ kv: { key: 'k', value } }]);

  await grpc.ask('Maintenance/MoveLeader', { targetID: before.memberId });
  const after = await grpc.ask('Maintenance/Status');
  expect(after.leader).toBe(before.memberId);
  expect(after.header.raftTerm).toBeGreaterThan(before.raftTerm);

  await Promise.all([cluster.kill(leader), cluster.kill(other)]);
  await until(async () => !(await grpc.ask('Maintenance/Status')).leader);
  expect((await grpc.ask('KV/Range', { key: 'k', serializable: true })).kvs).toMatchObject([
    { value },
  ]);
  expect(await grpc.ask('KV/Range', { key: 'k' }, { 'grpc-timeout': '200m' })).toMatch(/^4 /);
});
