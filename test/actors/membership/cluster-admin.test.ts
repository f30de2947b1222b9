import { expect, test } from 'vitest';
import type { ClusterAdmin } from '../../../actors/membership/cluster-admin.ts';
import { MAX_OPEN_BACKUPS } from '../../../actors/snapshots/backups.ts';
import { MAX_OPERATIONS } from '../../../machines/paxos/operation/outcomes.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';

async function start(size = 3, roundTripMs = 0) {
  const cluster = new Cluster({ size, roundTripMs });
  const leader = (await cluster.elect()).id;
  await cluster.runFor(500);
  const [follower = 0, other = 0] = cluster.peers.map(({ id }) => id).filter((id) => id !== leader);
  async function ask<Answer>(id: number, request: (clusterAdmin: ClusterAdmin) => Promise<Answer>) {
    const answers: Answer[] = [];
    const clusterAdmin = cluster.peer(id).running?.execution.clusterAdmin as ClusterAdmin;
    cluster.after(0, () => void request(clusterAdmin).then((answer) => answers.push(answer)));
    await cluster.runUntil('the clusterAdmin answers', () => answers.length);
    return answers[0] as Answer;
  }
  return { cluster, leader, follower, other, ask };
}

test('a peer that died a moment ago does not count towards the quorum', async () => {
  const { cluster, leader, follower, other, ask } = await start();
  cluster.peer(other).crash();
  const outcome = await ask(leader, (clusterAdmin) =>
    clusterAdmin.change({ kind: 'remove', id: follower }),
  );
  expect(outcome).toMatchObject({ code: 'no-quorum' });
  // The feature level takes the first slot.
  expect(cluster.lastDecided).toBe(1);
});

test('the last peer needs no other once a removal is answered, even after a power cut', async () => {
  const { cluster, leader, follower, ask } = await start(2);
  const outcome = await ask(leader, (clusterAdmin) =>
    clusterAdmin.change({ kind: 'remove', id: leader }),
  );
  expect(outcome.ok).toBe(true);
  cluster.scrap(leader);
  cluster.peer(follower).cutPower();
  cluster.peer(follower).start();
  expect((await cluster.elect()).id).toBe(follower);
});

test('a peer that never learnt of its removal does not disturb the leader', async () => {
  const { cluster, leader, follower, ask } = await start();
  cluster.network.partition([follower]);
  await ask(leader, (clusterAdmin) => clusterAdmin.change({ kind: 'remove', id: follower }));
  const { promised } = cluster.peer(leader).status();
  cluster.network.healAll();
  const removed = cluster.peer(follower);
  await cluster.runUntil('it stands', () => removed.status().role === 'candidate');
  await cluster.runFor(4000);
  // Once its grace is over it is refused a link, and stops.
  expect(removed.running).toBeUndefined();
  expect(cluster.peer(leader).status()).toMatchObject({ role: 'leader', promised });
});

test('changes asked of two peers at once both take effect, one after the other', async () => {
  const { cluster, follower, other, ask } = await start();
  const rival = cluster.peer(other).running?.execution.clusterAdmin as ClusterAdmin;
  const outcomes = await ask(follower, (clusterAdmin) =>
    Promise.all(
      [clusterAdmin, rival].map((one, n) => one.change({ kind: 'add', address: `new${n}:1` })),
    ),
  );
  const ids = outcomes.map((outcome) => outcome.ok && outcome.result.member.id);
  expect(ids.sort()).toEqual([3 + 16, 4 + 32]);
});

test('an address that other peers would refuse to read never reaches the log', async () => {
  const { leader, ask } = await start(1);
  const address = `${'a'.repeat(300)}:1`;
  const outcome = await ask(leader, (clusterAdmin) =>
    clusterAdmin.change({ kind: 'add', address }),
  );
  expect(outcome).toMatchObject({ code: 'not-allowed' });
});

test('a leader does not wait to hand over when the whole cluster stops', async () => {
  const { cluster, leader, ask } = await start();
  const admins = cluster.peers.map(({ running }) => running?.execution.clusterAdmin);
  const startMs = cluster.nowMs;
  await ask(leader, () => Promise.all(admins.map((clusterAdmin) => clusterAdmin?.retire())));
  expect(cluster.nowMs - startMs).toBeLessThan(20);
});

test('a leader that stops stays long enough to redirect a client that was between writes', async () => {
  const { cluster, leader } = await start();
  const peer = cluster.peer(leader);
  const clusterAdmin = peer.running?.execution.clusterAdmin as ClusterAdmin;
  cluster.after(
    0,
    () => void clusterAdmin.retire().then(() => cluster.after(0, () => peer.crash())),
  );
  await cluster.runUntil('another peer leads', () => cluster.leader && cluster.leader !== peer);
  await cluster.runFor(100);
  const put = { kind: 'command', body: { op: 'put', key: 'k' }, forward: false } as const;
  expect(await cluster.call(leader, put)).toMatchObject({ leader: cluster.leader?.id });
  await cluster.runUntil('it has stopped', () => !peer.running, 1000);
});

test("a follower's snapshot has a write that it had not yet heard of, and few are open at once", async () => {
  const { cluster, leader, follower, ask } = await start();
  cluster.network.cut(leader, follower);
  await cluster.call(leader, {
    kind: 'command',
    body: { op: 'put', key: 'k', value: Buffer.of(1) },
  });
  cluster.after(50, () => cluster.network.healAll());
  const open = () => ask(follower, (clusterAdmin) => clusterAdmin.snapshot('linearizable'));
  const first = await open();
  expect(first).toMatchObject({ result: { lastExecuted: 2 } });
  for (let count = 1; count < MAX_OPEN_BACKUPS; count++) expect((await open()).ok).toBe(true);
  expect(await open()).toMatchObject({ code: 'overloaded' });
  if (first.ok) first.result.close();
  expect((await open()).ok).toBe(true);
});

const PUT = { kind: 'command', body: { op: 'put', key: 'k' }, forward: true } as const;

test('a busy leader hands over, and is removed, across round trips of 500 ms', async () => {
  const { cluster, leader, follower, other, ask } = await start(3, 500);
  const write = () => {
    cluster.peer(leader).running?.execution.gateway.submit({ ...PUT, done() {} });
    cluster.after(100, write);
  };
  cluster.after(0, write);
  await cluster.runFor(1500);
  expect(await ask(other, (admin) => admin.handOver(follower))).toEqual({
    ok: true,
    result: follower,
  });
  expect(await ask(other, (admin) => admin.change({ kind: 'remove', id: follower }))).toMatchObject(
    { ok: true },
  );
});

test('a change succeeds with a leader that sends one report for each inquiry, as the first release does', async () => {
  const { cluster, leader, follower, ask } = await start();
  let owed = 0;
  cluster.network.drops = (_, { to, message }) => {
    if (message.type === 'inquire' && to === leader) owed = 1;
    return message.type === 'livenessReport' && owed-- <= 0;
  };
  const outcome = await ask(follower, (admin) => admin.change({ kind: 'add', address: 'new:1' }));
  expect(outcome.ok).toBe(true);
});

test('a peer asks the leader once, and is then kept informed', async () => {
  const { cluster, leader, follower, ask } = await start();
  let inquiries = 0;
  cluster.network.drops = (_, { to, message }) => {
    if (message.type === 'inquire' && to === leader) inquiries++;
    return false;
  };
  const outcome = await ask(follower, (admin) => admin.change({ kind: 'add', address: 'new:1' }));
  expect([outcome.ok, inquiries]).toEqual([true, 1]);
});

test('clients are released when the successor never stands', async () => {
  const { cluster, leader, follower, ask } = await start();
  cluster.network.drops = (_, { message }) => message.type === 'takeOver';
  const handing = () => cluster.peer(leader).snapshot('handover').matches('holding');
  await ask(follower, async (admin) => void admin.handOver(follower));
  await cluster.runUntil('clients are held', handing);
  expect(await cluster.call(leader, PUT)).toMatchObject({ ok: true });
  expect(cluster.leader?.id).toBe(leader);
});

test('with no leader, requests are bounded and all fail within one deadline', async () => {
  const { cluster, follower, ask } = await start();
  cluster.network.partition([follower]);
  const startMs = cluster.nowMs;
  const outcomes = await ask(follower, (admin) =>
    Promise.all(Array.from({ length: MAX_OPERATIONS + 1 }, () => admin.handOver())),
  );
  const codes = outcomes.map((outcome) => !outcome.ok && outcome.code);
  expect(codes).toEqual([...Array(MAX_OPERATIONS).fill('no-leader'), 'overloaded']);
  expect(cluster.nowMs - startMs).toBeLessThan(5100);
});
