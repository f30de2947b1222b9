/** Faults that the simulator has found, each as the shortest run that shows it. */
import { expect, it } from 'vitest';
import { explainConflict } from '../../../actors/divergence/wording.ts';
import { ballotOf } from '../../../machines/paxos/ballot.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';

it("delivers a timer's messages only after its transition has ended", async () => {
  const cluster = new Cluster();
  const seen: unknown[] = [];
  cluster.observe({
    received: (peer, { message }) => {
      if (message.type === 'survey') seen.push(peer.snapshot('prepareLoop').value);
    },
  });
  await cluster.elect();
  expect(seen[0]).toEqual({ follower: 'surveying' });
});

it('turns to the new leader at once when the source of a snapshot dies', async () => {
  const cluster = new Cluster({ maxLogBytes: 1 });
  const source = await cluster.elect();
  const away = cluster.peer((source.id + 1) % 3);
  away.crash();
  await cluster.call(source.id, { kind: 'command', body: { op: 'grant', ttlSeconds: 60 } });
  await cluster.runUntil('the log is trimmed everywhere', () =>
    cluster.peers.every((peer) => peer === away || peer.status().trimmed > 0),
  );
  away.start();
  await cluster.runUntil(
    'it downloads',
    () => away.running && away.snapshot('executor').value.snapshot === 'downloading',
  );
  source.crash();
  await cluster.runUntil('it has a snapshot', () => away.status().snapshotsInstalled > 0, 4000);
});

it('elects a leader on slow disks though the promises have many pages', async () => {
  const cluster = new Cluster({ pageBytes: 1, trim: 'periodic', snapshotCount: 1000 });
  const old = await cluster.elect();
  await cluster.runFor(300);
  const rest = cluster.peers.filter((peer) => peer !== old);
  // Both are left with slots that they do not know to be chosen.
  cluster.network.drops = (_, { message }) => ['accepted', 'chosen'].includes(message.type);
  const { promised: ballot } = old.status();
  for (let id = 0; id < 80; id++) {
    const message = { type: 'propose', from: old.id, ballot, id, value: { kind: 'noop' } };
    old.send({ to: old.id, address: 'proposer', message });
  }
  await cluster.runFor(50);
  old.crash();
  for (const { disk } of rest) disk.syncLatencyMs = 800;
  await cluster.runUntil('a peer leads', () => cluster.leader, 15_000);
});

it('holds a later page of a promise until the first has been synced', async () => {
  const cluster = new Cluster({ pageBytes: 1, trim: 'periodic' });
  const leader = await cluster.elect();
  for (const key of 'abc')
    await cluster.call(leader.id, { kind: 'command', body: { op: 'put', key } });
  const voter = cluster.peer((leader.id + 1) % 3);
  const pages = [];
  cluster.observe({ sent: (_, { message }) => message.type === 'promise' && pages.push(message) });
  await cluster.runFor(50);
  voter.hangSyncs();
  // A candidate that restarts may ask again at the same ballot, from a later slot.
  const prepare = { type: 'prepare', from: leader.id, ballot: ballotOf(9, leader.id) };
  for (const index of [1, 2]) {
    leader.send({ to: voter.id, address: 'acceptor', message: { ...prepare, index } });
  }
  await cluster.runFor(50);
  expect(pages).toEqual([]);
  voter.releaseDisk();
  await cluster.runFor(50);
  expect(pages.map(({ index }) => index)).toEqual([1, 2, 3, 4]);
});

it('says that a disk was rolled back when a peer is behind what it had saved', async () => {
  const cluster = new Cluster();
  const leader = await cluster.elect();
  const peer = cluster.peer((leader.id + 1) % 3);
  const image = await peer.takeImage();
  peer.start();
  await cluster.call(leader.id, { kind: 'command', body: { op: 'put', key: 'k' } });
  await cluster.runUntil(
    'all have saved it',
    () => leader.status().trimmed === cluster.lastDecided,
  );
  cluster.dropInvariants();
  peer.rollBack(image);
  let failure;
  peer.onFailure = (error) => {
    failure = error;
  };
  peer.start();
  await cluster.runUntil('it stops', () => failure, 1000);
  expect(explainConflict(failure)).toMatch(/rolled back.*--replace/);
});

it("waits for a majority's agreement after an election, and a second for the leader's alone", async () => {
  const cluster = new Cluster({ size: 5 });
  const old = await cluster.elect();
  await cluster.call(old.id, { kind: 'command', body: { op: 'put', key: 'k' } });
  await cluster.runFor(300);
  cluster.network.drops = (from, { to, message }) =>
    message.type === 'digest' && ![from, to].includes(cluster.leader?.id);
  old.crash();
  const leader = await cluster.elect();
  const follower = cluster.peers.find((peer) => peer !== old && peer !== leader);
  await cluster.runFor(50);
  const reply = cluster.submit(follower.id, { kind: 'query', body: { op: 'range', key: 'k' } });
  await cluster.runFor(800);
  expect(reply.outcome).toBeUndefined();
  await cluster.runFor(600);
  expect(reply.outcome).toMatchObject({ ok: true });
});

it('has a lone voter stand with no timeout, at its first start and at a later one', async () => {
  const cluster = new Cluster({ size: 1, commitIntervalMs: 60_000 });
  const peer = await cluster.elect();
  peer.crash();
  peer.start();
  await cluster.elect();
  expect(cluster.nowMs).toBeLessThan(60_000);
});
