import { describe, expect, it } from 'vitest';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { NOOP } from '../../../machines/paxos/instance.ts';
import type { StateMachine } from '../../../machines/state/state-machine.ts';
import { addressOf, Cluster } from '../../../runtime/simulator/cluster.ts';

const put = (key: string, value: string) =>
  ({ kind: 'command', body: { op: 'put', key, value: Buffer.from(value) } }) as const;

async function get(cluster: Cluster, id: number, key: string) {
  const outcome = await cluster.call(id, { kind: 'query', body: { op: 'range', key } });
  return outcome.ok ? Buffer.from(outcome.result.entries[0].value).toString() : outcome.code;
}

const followerOf = (cluster: Cluster) => cluster.peers.find((peer) => peer !== cluster.leader);

describe.each(['grouped', 'per-role'] as const)('a simulated cluster, %s', (placement) => {
  it('keeps an acknowledged write through a power cut of every peer', async () => {
    const cluster = new Cluster({ placement });
    await cluster.elect();
    expect((await cluster.call(0, put('k', 'v'))).ok).toBe(true);
    for (const peer of cluster.peers) peer.cutPower();
    expect(await get(cluster, 1, 'k')).toBe('stopping');
    for (const peer of cluster.peers) peer.start();
    await cluster.elect();
    expect(await get(cluster, 1, 'k')).toBe('v');
  });

  it('replaces a paused leader, which then serves no stale read', async () => {
    const cluster = new Cluster({ placement });
    const old = await cluster.elect();
    await cluster.call(old.id, put('k', 'old'));
    old.pause();
    await cluster.runUntil('another peer leads', () => cluster.leader !== old);
    await cluster.call(cluster.leader.id, put('k', 'new'));
    cluster.network.partition([old.id]);
    old.resume();
    expect(await get(cluster, old.id, 'k')).toBe('no-leader');
    cluster.network.healAll();
    expect(await get(cluster, old.id, 'k')).toBe('new');
  });

  it('brings a peer that is behind the trim point back by snapshot', async () => {
    const cluster = new Cluster({ placement, maxLogBytes: 1 });
    const leader = await cluster.elect();
    const away = followerOf(cluster);
    away.crash();
    await cluster.call(leader.id, put('k', 'v'));
    await cluster.runUntil('the log is trimmed', () => leader.status().trimmed > 0);
    away.start();
    await cluster.elect();
    expect(await get(cluster, away.id, 'k')).toBe('v');
    expect(away.running.execution.snapshots.installed).toBe(1);
  });
});

describe('a simulated cluster', () => {
  it('cuts a link one way only', async () => {
    const cluster = new Cluster();
    const leader = await cluster.elect();
    const mute = followerOf(cluster);
    cluster.network.cut(mute.id, leader.id);
    await cluster.call(leader.id, put('k', 'v'));
    await cluster.runFor(1000);
    expect(mute.status().lastExecuted).toBe(2);
    expect(leader.status().peers[mute.id].lastCommitted).toBe(0);
  });

  it('stops a peer whose sync fails, and leaves its request unknown', async () => {
    const cluster = new Cluster({ size: 1 });
    const peer = await cluster.elect();
    peer.disk.failSyncs = true;
    expect((await cluster.call(0, put('k', 'v'))).code).toBe('unknown');
    expect([peer.running, peer.diskFailures]).toEqual([undefined, 1]);
  });

  it('runs timers on a drifting clock', async () => {
    const electedAt = async (rate: number) => {
      const cluster = new Cluster({ size: 1 });
      cluster.peer(0).drift(rate);
      await cluster.elect();
      return cluster.nowMs;
    };
    expect((await electedAt(1)) / (await electedAt(2))).toBeCloseTo(2, 1);
  });

  it('fills a new, empty peer once a membership names it', async () => {
    const cluster = new Cluster({ trim: 'quorum' });
    const leader = await cluster.elect();
    await cluster.call(leader.id, put('k', 'v'));
    await cluster.runUntil('the log is trimmed', () => leader.status().trimmed > 0);
    const joiner = cluster.add(19);
    const { promised: ballot, membership: before } = leader.status();
    const members = [...before.members, { id: 19, address: addressOf(19), voter: false }];
    const value = { kind: 'membership', membership: { version: 1, members } } as const;
    const message = { type: 'propose', from: leader.id, ballot, id: 0, value } as const;
    leader.send({ to: leader.id, address: 'proposer', message });
    await cluster.runUntil('it joins', () => joiner.running && joiner.status().lastExecuted === 3);
    expect(joiner.status().membership.members).toEqual(members);
  });

  it('catches a state machine that is not deterministic', async () => {
    let calls = 0;
    const machine: StateMachine = {
      apply: (_, store) => store.put('calls', Uint8Array.of(calls++)),
      query: () => null,
    };
    const cluster = new Cluster({ machine });
    await cluster.elect();
    cluster.submit(0, { kind: 'command', body: 'count' });
    await expect(cluster.runFor(1000)).rejects.toThrow('stores agree');
    expect(cluster.trace().violation.invariant).toBe('stores agree');
  });

  it('reports a goal that is never met', async () => {
    const cluster = new Cluster();
    for (const { id } of cluster.peers) cluster.network.partition([id]);
    await expect(cluster.elect()).rejects.toThrow('progress: waited 60000 ms in vain until a peer');
  });
});

describe('a message that no sound peer would send', () => {
  const execute = (index) => ({ type: 'execute', instance: { index, ballot: 1, value: NOOP } });

  /** Each is sent by a peer that has missed slot 1, which the leader has executed. */
  it.each([
    ['one value per ballot and slot', [['acceptor', { type: 'accept', index: 1, value: NOOP }]]],
    ['one value per slot', [['executor', execute(1)]]],
    ['only chosen values are committed', [['executor', execute(2)]]],
    ['executed prefixes agree', [['gateway', { type: 'apply', index: 1, value: NOOP }]]],
    ['executed prefixes agree', [['gateway', { type: 'apply', index: 2, value: NOOP }]]],
    [
      'global_last_executed is saved everywhere',
      [['acceptor', { type: 'commit', lastCommitted: 0, globalLastExecuted: 1 }]],
    ],
    [
      'reads are not stale',
      [
        ['proposer', { type: 'read', id: 7 }],
        ['gateway', { type: 'serve', id: 7 }],
      ],
    ],
  ])('breaks "%s"', async (invariant, letters) => {
    const cluster = new Cluster({ featureLevel: 1 });
    const leader = await cluster.elect();
    const peer = followerOf(cluster);
    cluster.network.partition([peer.id]);
    await cluster.call(leader.id, put('k', 'v'));
    const common = { from: peer.id, ballot: leader.status().promised };
    for (const [address, message] of letters) {
      peer.send({ to: peer.id, address, message: { ...common, ...message } });
    }
    await expect(cluster.runFor(10)).rejects.toThrow(`${invariant}: `);
  });

  it('is caught if it calls a slot saved before the store does', async () => {
    // An upgrade would take the first slot, and have it saved at once.
    const cluster = new Cluster({ size: 1, placement: 'per-role', featureLevel: 1 });
    const peer = await cluster.elect();
    await cluster.call(0, put('k', 'v'));
    peer.send({ to: 0, address: 'acceptor', message: { type: 'saved', lastExecuted: 1 } });
    await cluster.runFor(0);
    peer.pause('store');
    await expect(cluster.runFor(1000)).rejects.toThrow(/is saved everywhere|only saved slots/);
  });

  it('is caught if it restores less than was saved', async () => {
    const cluster = new Cluster({ size: 1 });
    const peer = await cluster.elect();
    await cluster.call(0, put('k', 'v'));
    await cluster.runUntil('it is saved', () => peer.snapshot('executor').context.lastSaved === 1);
    const checkpoint = firstCheckpoint(peer.identity.founders);
    peer.send({ to: 0, address: 'gateway', message: { type: 'restored', checkpoint } });
    await expect(cluster.runFor(10)).rejects.toThrow('saved state survives a crash');
  });

  it('is caught if it is malformed', async () => {
    const cluster = new Cluster();
    await cluster.elect();
    cluster.peer(0).send({ to: 1, address: 'acceptor', message: { type: 'fetch', from: 0 } });
    await expect(cluster.runFor(10)).rejects.toThrow('messages are well formed');
  });
});
