import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { removalGraceMs } from '../../actors/membership/removal.ts';
import { findLeader } from '../../runtime/protocols/http/client.ts';
import { createCluster, startCluster, until } from './harness.ts';
import {
  command,
  damageLog,
  fill,
  load,
  logged,
  others,
  post,
  untilVoters,
} from './operations-harness.ts';

test('leadership is handed over on request and on a clean stop, with no write in doubt', async () => {
  const cluster = await startCluster(3);
  const writers = load(cluster);
  for (let round = 0; round < 2; round++) {
    await writers.flowing();
    const [next = 0, bystander = 0] = others(cluster, await cluster.leader());
    expect(await post(cluster, bystander, 'handover', { id: next })).toMatchObject({
      leader: next,
    });
  }
  await writers.flowing();
  const leader = await cluster.leader();
  const before = logged(cluster, leader, /handing over/).length;
  expect(await cluster.kill(leader, 'SIGTERM')).toMatchObject({ code: 0 });
  expect(logged(cluster, leader, /handing over/)).toHaveLength(before + 1);
  await writers.flowing();
  await writers.stop();
  expect(writers.doubts).toEqual([]);
});

test('a cluster shrinks to one peer, which needs none of those removed', async () => {
  const cluster = await startCluster(3, { placement: 'per-role' });
  const expectAll = await fill(cluster, 'k', 10);
  for (let size = 3; size > 1; size--) {
    const leader = await cluster.leader();
    const [survivor = 0] = cluster.running.filter((seat) => seat !== leader);
    const removal = await post(cluster, leader, 'member/remove', { id: leader });
    await Promise.all((size === 2 ? cluster.running : [leader]).map((seat) => cluster.kill(seat)));
    expect(removal).toMatchObject({ status: 200 });
    if (size === 2) await cluster.startPeer(survivor);
  }
  await expectAll();
  const last = await command(cluster, `member remove ${cluster.running[0]}`);
  expect(last).toMatchObject({ code: 1, stderr: expect.stringContaining('last voter') });
});

test('an isolated leader cannot shrink the cluster, nor anyone remove the quorum', async () => {
  const cluster = await startCluster(3);
  const leader = await cluster.leader();
  const rest = others(cluster, leader);
  await cluster.isolate(leader);
  const removals = Promise.all(rest.map((id) => post(cluster, leader, 'member/remove', { id })));
  await cluster.leader(rest);
  await until(async () => (await cluster.ask('put k majority', rest)) === '');
  const [one = 0, other = 0] = rest;
  const refusal = await post(cluster, one, 'member/remove', { id: other });
  expect(refusal).toMatchObject({
    code: 'no-quorum',
    error: expect.stringContaining(`peer ${leader}`),
  });
  for (const removal of await removals) expect([409, 503]).toContain(removal.status);

  await cluster.heal();
  await until(async () => (await cluster.status(leader)).lastExecuted > 1);
  expect(await cluster.ask('get k')).toBe('majority');
  for (const seat of cluster.seats) expect((await cluster.status(seat)).membershipVersion).toBe(0);
});

test('--replace sets a damaged directory aside, and leaves a sound or removed peer alone', async () => {
  const cluster = await startCluster(3, { replace: true });
  const expectAll = await fill(cluster, 'k', 10);
  const leader = await cluster.leader();
  const [victim = 0] = others(cluster, leader);
  const setAside = () =>
    readdirSync(cluster.dataDir(victim)).filter((name) => /^replaced/.test(name));
  await untilVoters(cluster, leader, [0, 1, 2]);
  const { membershipVersion } = await cluster.status(leader);
  await cluster.kill(victim);
  damageLog(cluster, victim);
  await expect(cluster.startPeer(victim, { replace: false })).rejects.toThrow('--replace');
  await cluster.startPeer(victim);
  await until(
    async () => (await cluster.status(victim)).membershipVersion === membershipVersion + 2,
  );
  expect(existsSync(join(cluster.dataDir(victim), setAside()[0] ?? '', 'wal'))).toBe(true);

  await cluster.restart(victim);
  await until(async () => (await cluster.status(victim)).leader !== null);
  await cluster.caughtUp(victim);
  expect((await cluster.status(victim)).membershipVersion).toBe(membershipVersion + 2);
  await expectAll();

  // It is away when it is removed, so it comes back believing that it votes.
  await cluster.kill(victim);
  const remaining = await cluster.leader();
  expect(await post(cluster, remaining, 'member/remove', { id: victim })).toMatchObject({
    status: 200,
  });
  const { promised } = await cluster.status(remaining);
  await cluster.startPeer(victim).catch(() => {});
  expect(await cluster.process(victim).exited).toMatchObject({ code: 1 });
  expect(logged(cluster, victim, /no data was touched: the cluster has no seat/)).toHaveLength(1);
  expect(setAside()).toHaveLength(1);
  expect(await cluster.status(remaining)).toMatchObject({ promised, role: 'leader' });
});

test('a leader in memory mode is restarted, and replaces itself', async () => {
  const cluster = await startCluster(3, { durability: 'memory' });
  const expectAll = await fill(cluster, 'k', 10);
  const leader = await cluster.leader();
  await cluster.restart(leader);
  await until(async () => (await cluster.status(leader)).membershipVersion === 2);
  expect(await post(cluster, leader, 'handover', { id: leader })).toMatchObject({ leader });
  await expectAll();
});

test('a learner claims its seat, restarts, is promoted by hand, and moves', async () => {
  const cluster = await startCluster(1);
  const expectAll = await fill(cluster, 'k', 10);
  const added = await command(cluster, `member add ${cluster.peerAddress(1)} --learner`);
  expect(added.stdout).toContain(`--join ${cluster.endpoint(0)}`);
  const listenClient = cluster.endpoint(5);
  await cluster.join({ listenClient });
  await until(async () => (await cluster.status(0)).members[1]?.clientAddress === listenClient);
  expect((await command(cluster, 'member list', [0])).stdout).toMatch(/^1 .* learner$/m);

  await cluster.restart(1, { listenClient });
  await until(async () => (await command(cluster, 'member promote 1', [0])).code === 0);
  expect(await post(cluster, 0, 'handover')).toMatchObject({ leader: 1 });
  expect(await until(() => findLeader([cluster.endpoint(0)], 1000))).toBe(listenClient);

  await cluster.join();
  await untilVoters(cluster, 0, [0, 1, 2]);
  const advertisePeer = cluster.peerAddress(6);
  await cluster.kill(2);
  expect(await command(cluster, `member update 1 ${advertisePeer}`, [0])).toMatchObject({
    code: 1,
  });
  await cluster.startPeer(2);
  await until(
    async () => (await command(cluster, `member update 1 ${advertisePeer}`, [0])).code === 0,
  );
  await cluster.restart(1, { advertisePeer, listenPeer: advertisePeer });
  await until(async () => (await post(cluster, 0, 'handover', { id: 1 })).status === 200);
  await expectAll();
});

test('a node of another cluster is refused, and both ids are named', async () => {
  const [ours, theirs] = [await createCluster(1), await createCluster(1)];
  await Promise.all([ours.start(), theirs.start()]);
  const [our, their] = [await ours.status(0), await theirs.status(0)];
  await ours.leader();
  await theirs.kill(0);
  const joining = ours.join({ dataDir: theirs.dataDir(0), replace: true });
  await expect(joining).rejects.toThrow(new RegExp(`${their.clusterId}.*${our.clusterId}`));
  expect((await ours.status(0)).membershipVersion).toBe(0);
});

test('a joiner that is removed before it has learnt any membership exits', async () => {
  const cluster = await startCluster(1);
  // It gets its seat, finds its client port taken, and stops before it has opened a link.
  const joiner = 1;
  await cluster.join({ listenClient: cluster.endpoint(0) }).catch(() => {});
  await cluster.process(joiner).exited;
  expect(await command(cluster, `member remove ${joiner}`, [0])).toMatchObject({ code: 0 });
  // Or else the leader's link, which lasts that long, would be the one to tell it.
  await sleep(removalGraceMs(150) + 500);
  await cluster.startPeer(joiner).catch(() => {});
  await until(() => logged(cluster, joiner, /removed or replaced peer 1/).length > 0, 15_000);
  expect(await cluster.process(joiner).exited).toMatchObject({ code: 1 });
});

test('a joiner names its seat in its log, to the last line', async () => {
  const cluster = await startCluster(1);
  const joiner = await cluster.join();
  expect(await post(cluster, 0, 'member/remove', { id: joiner })).toMatchObject({ status: 200 });
  await cluster.process(joiner).exited;
  expect(logged(cluster, joiner, /^serving$|so it stops/)).toMatchObject([
    { level: 'info', peer: joiner },
    { level: 'fatal', peer: joiner },
  ]);
});

test('a lone founder that is wiped once it has company is told so before it leads', async () => {
  const cluster = await startCluster(1);
  await cluster.join();
  await cluster.join();
  // Until it hears that the last promotion is committed, a peer needs the founder's promise.
  for (const seat of cluster.seats) await untilVoters(cluster, seat, [0, 1, 2]);
  await cluster.kill(0);
  await cluster.leader([1, 2]);
  rmSync(cluster.dataDir(0), { recursive: true });

  // Writes wait at its port from the moment that it opens.
  const replies = [];
  let hasExited = false;
  const writing = until(async () => {
    if (!hasExited) replies.push(await (await cluster.connect(0)).ask('put k lost'));
    return hasExited;
  });
  await cluster.startPeer(0).catch(() => {});
  expect(await cluster.process(0).exited).toMatchObject({ code: 1 });
  hasExited = true;
  await writing;
  expect(cluster.logs.findLast(({ level }) => level === 'fatal').msg).toMatch('lost its state');
  expect(replies).not.toContain('');
});
