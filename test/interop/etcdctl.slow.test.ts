import { expect, test } from 'vitest';
import {
  createCluster,
  quorate,
  startCluster,
  temporaryDirectory,
  until,
} from '../cluster/harness.ts';
import { etcdctlAt, startEtcd } from './harness.ts';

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

test('watch, with history, progress and compaction, and across the death of its peer', async () => {
  const { cluster, leader, etcdctl } = await start();
  await etcdctl('put k/a 1');
  const everywhere = etcdctlAt(cluster.endpoints);
  const watch = everywhere.spawn('watch k/ --prefix --rev 2 --prev-kv');
  const interactive = etcdctl.spawn('watch -i');
  await etcdctl('del k/a');
  await until(() => watch.output.stdout === 'PUT\nk/a\n1\nDELETE\nk/a\n1\nk/a\n\n');
  interactive.child.stdin.write('watch quiet\n');
  await until(() => {
    interactive.child.stdin.write('progress\n');
    return interactive.output.stdout.includes('progress notify: 3');
  });

  // Each peer dies in turn, so the one that serves the watch is among them.
  let expected = watch.output.stdout;
  for (const seat of [leader, ...cluster.seats.filter((seat) => seat !== leader)]) {
    await cluster.kill(seat);
    await cluster.ask(`put k/${seat} v`);
    expected += `PUT\nk/${seat}\nv\n`;
    await until(() => watch.output.stdout.length >= expected.length);
    await cluster.startPeer(seat);
  }
  expect(watch.output.stdout).toBe(expected);

  await until(() => etcdctl.json('get k'));
  await etcdctl('compaction 4');
  await expect(etcdctl('watch k/a --rev 3')).rejects.toThrow(
    'required revision has been compacted',
  );
});

test('lease, lock and elect', async () => {
  const { cluster, leader, etcdctl } = await start();
  const [, id] = (await etcdctl('lease grant 600')).split(' ');
  await etcdctl(`put held v --lease ${id}`);
  expect(await etcdctl(`lease timetolive ${id} --keys`)).toMatch(
    /granted with TTL\(600s\), remaining\(5\d\ds\), attached keys\(\[held\]\)/,
  );
  expect(await etcdctl('lease list')).toBe(`found 1 leases\n${id}\n`);
  expect(await etcdctl(`lease keep-alive ${id} --once`)).toContain('keepalived with TTL(600)');
  await etcdctl(`lease revoke ${id}`);
  expect(await etcdctl('get held')).toBe('');
  expect(await etcdctl(`lease timetolive ${id}`)).toContain('already expired');
  expect(await etcdctl(`lease keep-alive ${id}`)).toContain('expired or revoked');
  await expect(etcdctl(`lease revoke ${id}`)).rejects.toThrow('requested lease not found');

  const atLeader = etcdctlAt(cluster.endpoint(leader));
  const queued = async (prefix) => (await etcdctl.json(`get ${prefix}/ --prefix`)).count;
  const holder = etcdctl.spawn('lock mutex --ttl 3');
  await until(() => holder.output.stdout.startsWith('mutex/'));
  const waiter = atLeader.spawn('lock mutex');
  await until(async () => (await queued('mutex')) === 2);
  expect(waiter.output.stdout).toBe('');
  // It cannot unlock, so its lease must run out.
  holder.child.kill('SIGKILL');
  await until(() => waiter.output.stdout.startsWith('mutex/'));

  const observer = etcdctl.spawn('elect office --listen');
  const first = etcdctl.spawn('elect office first');
  await until(() => observer.output.stdout.endsWith('\nfirst\n'));
  const second = atLeader.spawn('elect office second');
  await until(async () => (await queued('office')) === 2);
  expect(second.output.stdout).toBe('');
  first.child.kill('SIGINT');
  await until(() => [second, observer].every(({ output }) => output.stdout.endsWith('\nsecond\n')));
});

test('member, endpoint, move-leader, alarm, defrag and snapshot', async () => {
  const { cluster, leader, follower, etcdctl } = await start();
  const rowOf = (seat) =>
    `10000${seat}, started, peer-${seat}, http://${cluster.peerAddress(seat)}, http://${cluster.endpoint(seat)}, false\n`;
  expect(await etcdctl('member list')).toBe(cluster.seats.map(rowOf).join(''));
  const leaders = async () =>
    (await etcdctl.json('endpoint status --cluster')).map(
      ({ Status }) => Status.leader === Status.header.member_id,
    );
  expect(await leaders()).toEqual(cluster.seats.map((seat) => seat === leader));
  await etcdctl('put k v');
  const health = await etcdctl.json('endpoint health --cluster');
  expect(health.map(({ health }) => health)).toEqual([true, true, true]);
  const hashes = (await etcdctl.json('endpoint hashkv --cluster')).map(({ HashKV }) => HashKV.hash);
  expect(hashes).toEqual([hashes[0], hashes[0], hashes[0]]);
  await etcdctl('put k w');
  expect((await etcdctl.json('endpoint hashkv'))[0].HashKV.hash).not.toBe(hashes[0]);
  expect((await etcdctl.json('endpoint hashkv --rev 2'))[0].HashKV.hash).toBe(hashes[0]);

  await etcdctlAt(cluster.endpoints)(`move-leader 10000${follower}`);
  await until(async () => (await leaders())[follower]);
  expect(await etcdctl('alarm list')).toBe('');
  expect(await etcdctl('defrag')).toContain('Finished defragmenting');

  const add = (seat) => `member add new --learner --peer-urls http://${cluster.peerAddress(seat)}`;
  const id = (await etcdctl.json(add(3))).member.ID.toString(16);
  await expect(etcdctl(add(3))).rejects.toThrow('Peer URLs already exists');
  expect(await etcdctl('member list')).toContain(`${id}, unstarted`);
  await expect(etcdctl(`member promote ${id}`)).rejects.toThrow('in sync with leader');
  await etcdctl(`member update ${id} --peer-urls http://${cluster.peerAddress(4)}`);
  expect(await etcdctl('member list')).toContain(cluster.peerAddress(4));
  await etcdctl(`member update ${id} --peer-urls http://${cluster.peerAddress(3)}`);
  await cluster.join();
  await until(() => etcdctl(`member promote ${id}`));
  await expect(etcdctl(`member promote ${id}`)).rejects.toThrow('can only promote a learner');
  await etcdctl(`member remove ${id}`);
  await expect(etcdctl(`member remove ${id}`)).rejects.toThrow('member not found');

  const file = `${temporaryDirectory()}/backup`;
  await etcdctl(`snapshot save ${file}`);
  const restored = await createCluster(1);
  const place = ['--peers', restored.peerAddress(0), '--data-dir', restored.dataDir(0)];
  expect(await quorate(['snapshot', 'restore', file, ...place])).toMatchObject({ code: 0 });
  await restored.start();
  expect(await restored.ask('get k')).toBe('w');
});

test('make-mirror copies the keys of an etcd, as the guide to moving says', async () => {
  const [source, cluster] = await Promise.all([startEtcd(), startCluster(1)]);
  const [old, fresh] = [etcdctlAt(source), etcdctlAt(cluster.endpoints)];
  // More keys than make-mirror reads at a time.
  for (let batch = 0; batch < 12; batch++) {
    const puts = Array.from({ length: 100 }, (_, n) => `put /app/${batch}/${n} ${n}\n`);
    await old('txn', `\n${puts.join('')}\n\n`);
  }
  await old('put binary', '\0\x01\n\u00ff');
  const dump = async (etcdctl) =>
    (await etcdctl.json('get  --prefix')).kvs?.map(({ key, value }) => [key, value]) ?? [];

  old.spawn(`make-mirror ${cluster.endpoint(0)}`);
  await until(async () => (await dump(fresh)).length === 1201, 60_000);
  await old('del /app/3/ --prefix');
  await old('put copied yes');
  await until(async () => (await fresh('get copied')) === 'copied\nyes\n');
  expect(await dump(fresh)).toEqual(await dump(old));
  const listing = ['get', '', '--prefix'];
  expect(await fresh(listing)).toBe(await old(listing));
});
