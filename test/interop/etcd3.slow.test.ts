import { once } from 'node:events';
import { type Etcd3, EtcdLeaseInvalidError, EtcdLockFailedError } from 'etcd3';
import { expect, test } from 'vitest';
import { startCluster, until } from '../cluster/harness.ts';
import { etcd3At, startRelay } from './harness.ts';

/** `client` reaches a follower through a relay that can be cut, and `direct` reaches the leader. */
async function start() {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const relay = await startRelay(cluster.endpoint(cluster.seats.find((seat) => seat !== leader)));
  return {
    cluster,
    leader,
    relay,
    client: etcd3At(relay.endpoint),
    direct: etcd3At(cluster.endpoint(leader)),
  };
}

test('keys, namespaces, and software transactions while connections are cut', async () => {
  const { relay, client, direct } = await start();
  const space = client.namespace('app/');
  for (const [key, value] of Object.entries({ a: 3, b: 1, c: 2 }))
    await space.put(key).value(value);
  expect(await direct.getAll().prefix('app/').strings()).toEqual({
    'app/a': '3',
    'app/b': '1',
    'app/c': '2',
  });
  expect(await space.getAll().sort('Value', 'Descend').limit(2).keys()).toEqual(['a', 'c']);
  expect(await space.getAll().count()).toBe(3);
  expect(String((await space.put('a').value(4).getPrevious()).value)).toBe('3');
  const swap = () => space.if('b', 'Value', '==', 1).then(space.put('b').value(5)).commit();
  expect([(await swap()).succeeded, (await swap()).succeeded]).toEqual([true, false]);
  expect((await space.delete().all()).deleted).toBe('3');

  // A cut leaves the outcome unknown, so each transfer leaves a receipt and is tried until it has one.
  await direct.put('from').value(100);
  const transfer = (via: Etcd3, receipt: string) =>
    until(async () => {
      await via.stm({ retries: 100 }).transact(async (tx) => {
        if (await tx.get(receipt).exists()) return;
        const [from, to] = [await tx.get('from').number(), await tx.get('to').number()];
        await Promise.all([
          tx.put('from').value(from - 1),
          tx.put('to').value((to ?? 0) + 1),
          tx.put(receipt).value(''),
        ]);
      });
      return true;
    }, 60_000);
  const before = relay.connections;
  relay.cutAfterBytes = 1500;
  relay.cut();
  await Promise.all(
    [client, client, direct].map(async (via, worker) => {
      for (let n = 0; n < 8; n++) await transfer(via, `receipt/${worker}/${n}`);
    }),
  );
  expect([await direct.get('from').number(), await direct.get('to').number()]).toEqual([76, 24]);
  expect(relay.connections).toBeGreaterThan(before + 2);
});

test('a watch sees each event once, though it is cut in the middle of catching up', async () => {
  const { relay, client, direct } = await start();
  const padding = 'x'.repeat(50_000);
  const put = (n) => direct.put(`w/${n}`).value(padding);
  for (let n = 0; n < 20; n++) await put(n);

  // The first connection ends after `created`, within the first page. Later ones get a page or two.
  relay.cutAfterBytes = 20_000;
  const seen = [];
  const watcher = client.watch().prefix('w/').startRevision('2').watcher();
  watcher.on('put', ({ key }) => seen.push(String(key)));
  await new Promise((resolve) => watcher.once('disconnected', resolve));
  relay.cutAfterBytes = 700_000;
  for (let n = 20; n < 40; n++) await put(n);
  await until(() => seen.at(-1) === 'w/39', 60_000);
  expect(seen).toEqual(Array.from({ length: 40 }, (_, n) => `w/${n}`));
  expect(relay.connections).toBeGreaterThan(2);
  await watcher.cancel();
});

test("leases, locks and elections outlast a cut connection and the leader's death", async () => {
  const { cluster, leader, relay, client } = await start();
  const rival = etcd3At(cluster.endpoint(cluster.seats.findLast((seat) => seat !== leader)));
  const lease = client.lease(8);
  await lease.put('alive').value('yes');
  const lock = await client.lock('mutex').ttl(8).acquire();
  const first = client.election('office', 8).campaign('first');
  await once(first, 'elected');
  const second = rival.election('office', 8).campaign('second');
  const observer = await rival.election('office').observe();
  const leaders = [observer.leader()];
  observer.on('change', (name) => leaders.push(name));
  const complaints = [];
  lease.on('lost', (error) => complaints.push(error));
  for (const each of [first, second, observer]) each.on('error', (error) => complaints.push(error));

  relay.cut();
  await cluster.kill(leader);
  // Once this has run out, so would the others have, had they not been renewed.
  const neglected = await until(() => rival.leaseClient.leaseGrant({ TTL: 9, ID: 0 }));
  await rival.put('neglected').value('').lease(neglected.ID);
  await until(async () => !(await rival.get('neglected').exists()));
  expect(await rival.get('alive').string()).toBe('yes');
  await expect(rival.lock('mutex').acquire()).rejects.toThrow(EtcdLockFailedError);
  expect([leaders, complaints]).toEqual([['first'], []]);

  await lock.release();
  expect(await rival.lock('mutex').do(() => 'mine')).toBe('mine');
  await Promise.all([once(second, 'elected'), first.resign()]);
  await until(() => leaders.at(-1) === 'second');
  await observer.cancel();
  await second.resign();

  await rival.leaseClient.leaseRevoke({ ID: await lease.grant() });
  expect(await until(() => complaints[0])).toBeInstanceOf(EtcdLeaseInvalidError);
  expect(await client.get('alive').string()).toBeNull();
});
