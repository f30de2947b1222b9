import { expect, test, vi } from 'vitest';
import { PeerView } from '../../../actors/gateway/peer-view.ts';
import { FeatureUpgrade } from '../../../actors/membership/upgrade.ts';
import { ballotOf } from '../../../machines/paxos/ballot.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';

test('the leader proposes a level only while every member has a link that supports it', () => {
  const send = vi.fn();
  const identity = { id: 0, founders: foundingMembership(['a:1', 'b:1', 'c:1']) };
  const host = { identity, tuning: {}, router: { send }, logger: { info() {} } };
  const view = new PeerView(host, () => ({}));
  const upgrade = new FeatureUpgrade(host, view);
  const proposalsAfter = (...messages) => {
    send.mockClear();
    for (const message of messages) for (const each of [view, upgrade]) each.receive(message);
    return send.mock.calls.flatMap(([, , { value }]) => value ?? []);
  };
  const linked = (...versions) => ({
    type: 'linked',
    links: versions.map((version, at) => ({ id: at + 1, version })),
  });
  const heartbeats = Array(10).fill({ type: 'progress', peers: [] });
  const lead = { type: 'leadership', role: 'leader', leader: ballotOf(1, 0), reachable: true };
  const proposal = { kind: 'upgrade', featureLevel: 2, membershipVersion: 0 };

  expect(proposalsAfter(linked(2, 2), linked(2), lead, linked(2, 1), ...heartbeats)).toEqual([]);
  expect(proposalsAfter(linked(2, 2), linked(2, 2))).toEqual([proposal]);
  expect(proposalsAfter(...heartbeats)).toEqual([proposal]);
  expect(proposalsAfter({ type: 'upgraded', featureLevel: 2 }, ...heartbeats)).toEqual([]);
});

test('a level takes effect only on the members it was found for, and outlives a power cut', async () => {
  const cluster = new Cluster({ featureLevel: 1 });
  const leader = await cluster.elect();
  const levels = () =>
    cluster.peers.flatMap((peer) => [peer.status().featureLevel, peer.running.store.featureLevel]);
  const propose = (membershipVersion) => {
    const value = { kind: 'upgrade', featureLevel: 2, membershipVersion };
    const { promised: ballot } = leader.status();
    const message = { type: 'propose', from: leader.id, ballot, id: 0, value };
    leader.send({ to: leader.id, address: 'proposer', message });
    return cluster.runFor(500);
  };
  await cluster.runFor(500);
  await propose(1);
  expect([cluster.lastDecided, ...new Set(levels())]).toEqual([1, 1]);
  await propose(0);
  for (const peer of cluster.peers) peer.cutPower();
  for (const peer of cluster.peers) peer.start();
  await cluster.runUntil('they are up', () => cluster.peers.every(({ running }) => running));
  expect([...new Set(levels())]).toEqual([2]);
});

test.each([
  [1, [undefined, undefined, undefined]],
  [2, ['node-0', 'node-1', 'node-2']],
])('at level %i the members come to have the names %j', async (featureLevel, names) => {
  const cluster = new Cluster({ featureLevel });
  const leader = await cluster.elect();
  cluster.after(0, () => {
    for (const { id, running } of cluster.peers) {
      running.execution.clusterAdmin.advertise(`clients:${id + 1}`, `node-${id}`);
    }
  });
  await cluster.runFor(2500);
  const { members } = leader.status().membership;
  expect(members.map(({ clientAddress }) => clientAddress).join()).toBe(
    'clients:1,clients:2,clients:3',
  );
  expect(members.map(({ name }) => name)).toEqual(names);
});
