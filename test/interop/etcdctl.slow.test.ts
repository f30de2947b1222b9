import { expect, test } from 'vitest';
import { startCluster } from '../cluster/harness.ts';
import { etcdctlAt } from './harness.ts';

async function start() {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const follower = cluster.seats.find((seat) => seat !== leader);
  return { cluster, leader, follower, etcdctl: etcdctlAt(cluster.endpoint(follower)) };
}

test('put, get, del, txn and compaction, at a follower', async () => {
  const { etcdctl } = await start();
  for (const pair of ['a 3', 'b 1', 'c 2']) expect(await etcdctl(`put k/${pair}`)).toBe('OK\n');
  expect(await etcdctl('put k/a 4 --prev-kv')).toBe('OK\nk/a\n3\n');
  expect(await etcdctl('get k/a --rev 2 --consistency s')).toBe('k/a\n3\n');
  expect(await etcdctl('get k/ --prefix --sort-by VALUE --order DESCEND --limit 2')).toBe(
    'k/a\n4\nk/c\n2\n',
  );

  const txn = 'value("k/b") = "1"\n\nput k/b 5\nget k/b\n\ndel k/b\n\n';
  expect(await etcdctl('txn', txn)).toBe('SUCCESS\n\nOK\n\nk/b\n5\n');
  expect(await etcdctl('txn', txn)).toBe('FAILURE\n\n1\n');
  expect(await etcdctl('del k/ --prefix --prev-kv')).toBe('2\nk/a\n4\nk/c\n2\n');

  expect(await etcdctl('compaction 5 --physical')).toBe('compacted revision 5\n');
  await expect(etcdctl('get k/a --rev 4')).rejects.toThrow('required revision has been compacted');
  await expect(etcdctl('get k/a --rev 99')).rejects.toThrow('is a future revision');
  await expect(etcdctl('put big', 'x'.repeat(1_600_000))).rejects.toThrow('request is too large');
  await expect(etcdctl('put big', 'x'.repeat(2_090_000))).rejects.toThrow('request is too large');
  expect(await etcdctl('put big', 'x'.repeat(1_500_000))).toBe('OK\n');
  expect(await etcdctl('get big --print-value-only')).toHaveLength(1_500_001);
});
