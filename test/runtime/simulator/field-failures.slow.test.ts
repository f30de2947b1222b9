/** Kinds of failure that other consensus systems have shipped, and that need a simulated cluster. */
import { expect, test } from 'vitest';
import { MAX_PEERS } from '../../../machines/paxos/membership.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';
import { simulate } from '../../../runtime/simulator/simulate.ts';
import { outputOf, requestOf } from '../../../runtime/simulator/workloads/register-requests.ts';

const SEEDS = [1, 2, 3];
const GET = { op: 'get', key: 'k' } as const;
const put = (value: string) => requestOf({ op: 'put', key: 'k', value });

async function read(cluster: Cluster, id: number) {
  return outputOf(GET, (await cluster.call(id, requestOf(GET))).result);
}

test.each(SEEDS)('sixteen peers pass seed %d', async (seed) => {
  const { violation, faults } = await simulate(seed, { cluster: { size: MAX_PEERS } });
  expect(violation).toBeUndefined();
  expect(faults).not.toEqual([]);
});

test.each(SEEDS)(
  'a lone peer keeps a write through a power cut at its reply (%d)',
  async (seed) => {
    const cluster = new Cluster({ seed, size: 1 });
    const peer = await cluster.elect();
    expect((await cluster.call(0, put('v'))).ok).toBe(true);
    peer.cutPower();
    peer.start();
    await cluster.elect();
    expect(await read(cluster, 0)).toBe('v');
  },
);

test.each(SEEDS)('one voter that lost power carries a write to a new quorum (%d)', async (seed) => {
  const cluster = new Cluster({ seed, size: 5 });
  const leader = await cluster.elect();
  const [voter, witness, ...absent] = cluster.peers.filter((peer) => peer !== leader);
  cluster.network.partition(absent.map(({ id }) => id));
  expect((await cluster.call(leader.id, put('v'))).ok).toBe(true);
  for (const peer of [leader, witness, voter]) peer.cutPower();
  voter.start();
  cluster.network.healAll();
  await cluster.elect();
  expect(await read(cluster, absent[0].id)).toBe('v');
});

test.each(SEEDS)('a leader whose slots were overwritten needs one snapshot (%d)', async (seed) => {
  const cluster = new Cluster({ seed, maxLogBytes: 1 });
  const old = await cluster.elect();
  await cluster.call(old.id, put('first'));
  cluster.network.partition([old.id]);
  cluster.submit(old.id, put('lost'));
  await cluster.runUntil('another leads', () => cluster.leader && cluster.leader !== old);
  const { leader } = cluster;
  for (const value of ['a', 'b', 'last']) await cluster.call(leader.id, put(value));
  await cluster.runUntil('the log is trimmed', () => leader.status().trimmed >= 5);
  expect(old.snapshot('acceptor').context.log.lastIndex).toBe(3);

  cluster.network.healAll();
  await cluster.runFor(10_000);
  expect(await read(cluster, old.id)).toBe('last');
  expect(old.status()).toMatchObject({ snapshotsInstalled: 1, logBytes: 0 });
});
