/** A leader resigns when its own acceptor is backlogged, so it must not cause that itself. */
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../../machines/state/kv/limits.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';
import { encode } from '../../../transport/codec.ts';

const large = { kind: 'command', body: new Uint8Array(DEFAULT_LIMITS.maxRequestBytes) } as const;
const commands = encode(large.body);
/** Together they are more than an acceptor may queue for its disk. */
const ids = Array.from({ length: 24 }, (_, n) => n + 1);
const batch = (ballot, id) => ({ kind: 'batch', ballot, origin: 0, id, commands });
const machine = { apply: () => null, query: () => null };

test('Accepts that are resent to slow disks are written once, and unseat nobody', async () => {
  const cluster = new Cluster({ machine, size: 1 });
  const leader = await cluster.elect();
  const sync = leader.disk.sync.bind(leader.disk);
  leader.disk.sync = (name, done) => cluster.after(1500, () => sync(name, done));
  const replies = Array.from({ length: 4 }, () => cluster.submit(leader.id, large));
  await cluster.runUntil('all are answered', () => replies.every(({ outcome }) => outcome));
  expect(replies.map(({ outcome }) => outcome.ok)).toEqual([true, true, true, true]);
  expect([cluster.leader, leader.status().leaderChanges]).toEqual([leader, 1]);
});

test('a long uncommitted log of large values is replayed to its end', async () => {
  // At a higher level the first slot would be taken.
  const cluster = new Cluster({ machine, size: 1, featureLevel: 1 });
  const peer = await cluster.elect();
  const { ballot } = peer.snapshot('prepareLoop').context;
  // As from a leader that heard no votes.
  for (const index of ids) {
    const message = { type: 'accept', from: 0, ballot, index, value: batch(ballot, index) };
    peer.send({ to: 0, address: 'acceptor', message });
    await cluster.runFor(5);
  }
  peer.crash();
  peer.start();
  await cluster.runFor(2500);
  expect(peer.status()).toMatchObject({ lastExecuted: ids.length, leaderChanges: 1 });
});

test('large proposals from many peers at once are refused, and unseat nobody', async () => {
  const cluster = new Cluster({ machine, size: 1, threadLatencyMs: 0 });
  const peer = await cluster.elect();
  const { ballot } = peer.snapshot('prepareLoop').context;
  for (const id of ids) {
    const message = { type: 'propose', from: 0, ballot, id, value: batch(ballot, id) };
    peer.send({ to: 0, address: 'proposer', message });
  }
  await cluster.runFor(100);
  expect(peer.status()).toMatchObject({ role: 'leader', leaderChanges: 1 });
  expect(peer.status().lastExecuted).toBeGreaterThan(0);
});
