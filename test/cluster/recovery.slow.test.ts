import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MIN_RUN_KEYS } from '../../machines/state/kv/runs.ts';
import { connect } from '../../runtime/client/connect.ts';
import { createCluster, quorate, startCluster, temporaryDirectory, until } from './harness.ts';
import { addresses, COUNTER, embed, writeModule } from './nodes.ts';
import { command, logged, others } from './operations-harness.ts';
import { enableAuth, ROOT } from './security-harness.ts';

async function etcd(cluster, seat, path, body) {
  const request = { method: 'POST', body: JSON.stringify(body) };
  return (await fetch(`http://${cluster.endpoint(seat)}/v3/${path}`, request)).json();
}

async function client(cluster, seat, options) {
  const db = await connect(cluster.endpoint(seat), options);
  onTestFinished(() => db.close());
  return db;
}

/** A lease id through each protocol, and a fencing token. */
async function handOut(cluster, seat = 0) {
  const db = await client(cluster, seat);
  const lock = await db.lock('job');
  await lock.release();
  await db.close();
  const { ID } = await etcd(cluster, seat, 'lease/grant', { TTL: 60 });
  return { ids: [lock.key.toString(), Number(ID).toFixed()], token: lock.token };
}

async function restore(cluster, file, seats, ...flags) {
  const peers = seats.map((seat) => cluster.peerAddress(seat));
  const results = seats.map((seat) => {
    rmSync(cluster.dataDir(seat), { recursive: true, force: true });
    const place = [`--id=${seat}`, `--peers=${peers}`, `--data-dir=${cluster.dataDir(seat)}`];
    return quorate(['snapshot', 'restore', file, ...place, ...flags]);
  });
  for (const result of await Promise.all(results)) expect(result).toMatchObject({ code: 0 });
  await Promise.all(seats.map((seat) => cluster.startPeer(seat)));
}

test('a backup that is restored twice repeats no lease id and no fencing token', async () => {
  const cluster = await startCluster(2);
  const file = join(temporaryDirectory(), 'backup');
  await cluster.ask('put k old');
  expect(await command(cluster, `snapshot save ${file}`)).toMatchObject({ code: 0 });
  const lives = [await handOut(cluster)];
  const key = btoa('k');
  for (const seat of [0, 1]) {
    await Promise.all(cluster.seats.map((each) => cluster.kill(each)));
    await restore(cluster, file, [0, 1]);
    const { token } = lives.at(-1);
    lives.push(await handOut(cluster, seat));
    expect(lives.at(-1).token).toBeGreaterThan(token);
    const read = (revision) => etcd(cluster, 1 - seat, 'kv/range', { key, revision });
    expect((await read(2)).kvs[0].value).toBe(btoa('old'));
    expect((await read(token)).message).toMatch('compacted');
  }
  expect(new Set(lives.flatMap(({ ids }) => ids)).size).toBe(6);
});

test('a peer that joins gets the restored state of a cluster that had executed nothing', async () => {
  const unstarted = await createCluster(2);
  await unstarted.startPeer(0);
  await unstarted.kill(0);
  const file = join(temporaryDirectory(), 'backup');
  const saved = await quorate(['snapshot', 'save', file, '--data-dir', unstarted.dataDir(0)]);
  expect(saved.stdout).toMatch('slot 0');
  const cluster = await createCluster(1);
  await restore(cluster, file, [0], '--bump-revision=500', '--mark-compacted');
  const db = await client(cluster, await cluster.join());
  await db.put('k', 'v');
  await cluster.caughtUp(1);
  const hashes = await Promise.all(
    [0, 1].map((seat) => etcd(cluster, seat, 'maintenance/hashkv', {})),
  );
  const expected = { header: { revision: '502' }, compact_revision: '501', hash: hashes[0].hash };
  expect(hashes).toMatchObject([expected, expected]);
});

test('a survivor founds a cluster with all that it accepted, and the flag then does nothing', async () => {
  const cluster = await startCluster(3);
  const leader = await cluster.leader();
  const [absent, survivor] = others(cluster, leader);
  await cluster.kill(absent);
  const { token } = await handOut(cluster, leader);
  const line = await cluster.connect(leader);
  for (let n = 0; n < 50; n++) expect(await line.ask(`put k ${n}`)).toBe('');
  await Promise.all([cluster.kill(leader), cluster.kill(survivor)]);

  const force = { id: 0, peers: [cluster.peerAddress(survivor)], forceNewCluster: true };
  await cluster.startPeer(survivor, force);
  const value = async (seat) =>
    atob((await etcd(cluster, seat, 'kv/range', { key: btoa('k') })).kvs[0].value);
  expect(await value(survivor)).toBe('49');
  expect((await handOut(cluster, survivor)).token).toBeGreaterThan(token + 1e9);
  const { clusterId } = await cluster.status(survivor);

  await cluster.startPeer(leader);
  await until(() => logged(cluster, leader, /No link with a peer of cluster/).length);
  await cluster.kill(leader);

  rmSync(cluster.dataDir(absent), { recursive: true });
  const joining = { id: undefined, peers: undefined, join: [cluster.endpoint(survivor)] };
  await cluster.startPeer(absent, joining);
  await until(async () => (await cluster.status(absent)).membershipVersion >= 2);
  // Left in, left out, and put back by mistake.
  for (const forceNewCluster of [true, false, true]) {
    await cluster.restart(survivor, { ...force, forceNewCluster });
    expect(await cluster.status(survivor)).toMatchObject({ clusterId });
  }
  expect(await until(() => value(absent))).toBe('49');
  expect(logged(cluster, survivor, /founded a new cluster/)).toHaveLength(1);
});

test("an embedded peer that had joined is forced with its machine's state, and grows again", async () => {
  const [first, second, third] = await addresses(3);
  const machine = writeModule(COUNTER);
  const dataDir = temporaryDirectory();
  const founder = await embed({ address: first, machine });
  const joiner = await embed({ address: second, join: [founder.endpoint], machine, dataDir });
  await until(async () => (await joiner.peerStatus()).membershipVersion >= 2);
  for (let n = 0; n < 5; n++) await founder.submit('add');
  await Promise.all([founder.close(), joiner.close()]);

  const forced = await embed({ address: second, forceNewCluster: true, machine, dataDir });
  expect(await forced.submit('add')).toBe(6);
  const next = await embed({ address: third, join: [forced.endpoint], machine });
  expect(await next.submit('add')).toBe(7);
});

test('a learner is forced with authentication on, and an unrenewed lease then ends', async () => {
  const cluster = await startCluster(1);
  await command(cluster, `member add ${cluster.peerAddress(1)} --learner`);
  await cluster.join();
  await enableAuth(await client(cluster, 0));
  const old = await client(cluster, 0, ROOT);
  await old.put('held', '', { lease: await old.lease(2, { keepAlive: false }) });
  const { revision } = await old.put('k', 'v');
  await cluster.caughtUp(1);
  await Promise.all([cluster.kill(0), cluster.kill(1, 'SIGTERM')]);

  const force = { id: 0, peers: [cluster.peerAddress(1)], join: undefined, forceNewCluster: true };
  await cluster.startPeer(1, force);
  const db = await client(cluster, 1, ROOT);
  expect(await db.get('k')).toMatchObject({ modRevision: revision });
  expect((await db.put('k', 'w')).revision).toBeGreaterThan(revision + 1e9);
  expect((await etcd(cluster, 1, 'kv/range', { key: btoa('k') })).message).toMatch('user name');
  await until(async () => !(await db.get('held')));
});

test('a large delete before a restore can be read, watched, hashed and compacted after it', async () => {
  const cluster = await startCluster(1);
  const old = await client(cluster, 0);
  const keys = { prefix: 'k/' };
  await Promise.all(Array.from({ length: MIN_RUN_KEYS }, (_, n) => old.put(`k/${n}`, 'old')));
  const { revision } = await old.delete(keys);
  const hash = async (revision) =>
    (await etcd(cluster, 0, 'maintenance/hashkv', { revision })).hash;
  const hashes = [await hash(revision - 1), await hash(revision)];
  const file = join(temporaryDirectory(), 'backup');
  expect(await command(cluster, `snapshot save ${file}`)).toMatchObject({ code: 0 });
  await old.close();
  await cluster.kill(0);
  await restore(cluster, file, [0]);

  const db = await client(cluster, 0);
  const skippedTo = (await db.put('k/7', 'new')).revision - 1;
  await cluster.restart(0);
  expect([await hash(revision - 1), await hash(skippedTo)]).toEqual(hashes);
  const counts = [revision - 1, revision, skippedTo, skippedTo + 1].map((revision) =>
    db.count(keys, { revision }),
  );
  expect(await Promise.all(counts)).toEqual([MIN_RUN_KEYS, 0, 0, 1]);
  const seen = [];
  for await (const { modRevision } of await db.watch(keys, { from: revision })) {
    if (seen.push(modRevision) > MIN_RUN_KEYS) break;
  }
  expect(seen).toEqual([...Array(MIN_RUN_KEYS).fill(revision), skippedTo + 1]);
  await db.compact(skippedTo);
  expect(await hash(skippedTo)).toBe(hashes[1]);
  expect(await db.get('k/7')).toMatchObject({ version: 1 });
});
