/** What must hold on narrow and long links. Sizes are scaled down with the rates. */
import { expect } from 'vitest';
import { failOver, highestBallot, load, settled, write } from './link-trials.ts';

const MB = 1_000_000;
const times = (count, writer) => Array.from({ length: count }, () => writer);
const lastExecuted = (peer) => peer.running && peer.status().lastExecuted;

/** The writers get `share` of the rate, and each byte crosses each link once. */
async function fillsTheLink(options, writersOf, durationMs, share = 0.75) {
  const { cluster, leader, followers } = await settled({ roundTripMs: 20, ...options });
  const result = await load(cluster, writersOf(leader.id, followers[0].id), durationMs);
  expect(result).toMatchObject({ failed: 0, hadElection: false });
  expect(result.mbps).toBeGreaterThan(share * options.linkMbps);
  for (const { id } of followers) {
    expect(cluster.network.carriedBytes(leader.id, id)).toBeLessThan(1.05 * result.bytes);
  }
}

/** One follower misses `bytes`, and then returns over links with these limits. */
async function returning(options, bytes, limits) {
  const scene = await settled(options);
  const { cluster, leader } = scene;
  const [away] = scene.followers;
  away.crash();
  for (let sent = 0; sent < bytes; sent += MB / 4) await cluster.call(leader.id, write(MB / 4));
  await cluster.runFor(1500);
  for (const { id } of cluster.peers) cluster.network.limit(id, away.id, limits);
  const [startMs, goal] = [cluster.nowMs, lastExecuted(leader)];
  away.start();
  const caughtUp = async () => {
    await cluster.runUntil('it has caught up', () => lastExecuted(away) >= goal);
    return cluster.nowMs - startMs;
  };
  return { ...scene, away, caughtUp };
}

export const QUICK = {
  'large values fill a narrow link': (seed) =>
    fillsTheLink({ seed, linkMbps: 10 }, (leader) => times(4, [leader, MB / 2]), 1500),

  'peers a second apart elect a leader, keep it and replace it': async (seed) => {
    const { cluster } = await settled({ seed, roundTripMs: 1000 });
    const writers = cluster.peers.map(({ id }) => [id, 10]);
    expect(await load(cluster, writers, 1000)).toMatchObject({ failed: 0, hadElection: false });
    // Noticing, the pre-vote, the election and a follower's write: seven round trips.
    expect(await failOver(cluster)).toBeLessThan(7000);
  },

  'rivals whose syncs outlast the timeout back off until one is elected': async (seed) => {
    const { cluster, followers } = await settled({ seed });
    for (const { disk } of followers) {
      const sync = disk.sync.bind(disk);
      disk.sync = (name, done) => cluster.after(700, () => sync(name, done));
    }
    cluster.leader.crash();
    await cluster.runUntil('a peer leads', () => cluster.leader, 15_000);
  },
};

export const THOROUGH = {
  'the largest values and small ones share 5 Mbit/s': (seed) =>
    fillsTheLink(
      { seed, linkMbps: 5 },
      (leader) => [
        [leader, 1.5 * MB],
        [leader, 100],
      ],
      4000,
    ),

  'many writers of small values fill a narrow link': (seed) =>
    fillsTheLink({ seed, linkMbps: 10 }, (leader) => times(64, [leader, 10_000]), 2000),

  'large values fill a link that is narrow and long': (seed) =>
    fillsTheLink(
      { seed, linkMbps: 10, roundTripMs: 200 },
      (leader) => times(4, [leader, MB / 2]),
      5000,
    ),

  'writes through a follower fill a narrow link': (seed) =>
    fillsTheLink({ seed, linkMbps: 10 }, (_, follower) => times(8, [follower, 300_000]), 5000, 0.7),

  'writers that queue for longer than the timeout do not fail': (seed) =>
    fillsTheLink({ seed, linkMbps: 5 }, (leader) => times(6, [leader, MB]), 100),

  'one slow follower holds up nobody, and catches up afterwards': async (seed) => {
    const { cluster, leader, followers } = await settled({ seed, linkMbps: 200, roundTripMs: 10 });
    cluster.network.limit(leader.id, followers[0].id, { linkMbps: 20 });
    await cluster.runFor(10_000);
    const ballot = highestBallot(cluster);
    const result = await load(cluster, times(4, [leader.id, MB]), 1000);
    expect(result.failed).toBe(0);
    expect(result.mbps).toBeGreaterThan(150);
    const isLevel = () => lastExecuted(followers[0]) === lastExecuted(leader);
    await cluster.runUntil('it has caught up', isLevel, (1.3 * 8 * result.bytes) / 20_000);
    expect(highestBallot(cluster)).toBe(ballot);
  },

  'a far peer catches up from the log in few round trips': async (seed) => {
    const { caughtUp } = await returning({ seed }, 12 * MB, { roundTripMs: 100 });
    // A page a round trip would take 24 of them.
    expect(await caughtUp()).toBeLessThan(1500);
  },

  'a far peer catches up by snapshot in few round trips': async (seed) => {
    const machine = {
      apply: (bytes, store) => void store.put(`k${store.size}`, bytes),
      query: () => null,
    };
    const options = { seed, machine, trim: 'quorum', storeLatencyMs: 0.1 };
    const { away, caughtUp } = await returning(options, 12 * MB, { roundTripMs: 100 });
    expect(await caughtUp()).toBeLessThan(1800);
    expect(away.status().snapshotsInstalled).toBe(1);
  },

  'a peer catches up over a narrow link while writes go on': async (seed) => {
    const limits = { linkMbps: 5, roundTripMs: 20 };
    const { cluster, leader, away, caughtUp } = await returning({ seed }, 3 * MB, limits);
    const ballot = highestBallot(cluster);
    for (let n = 0; n < 8; n++)
      cluster.after(500 * n, () => cluster.submit(leader.id, write(MB / 8)));
    expect(await caughtUp()).toBeLessThan(7500);
    expect(cluster.network.carriedBytes(leader.id, away.id)).toBeLessThan(5.2 * MB);
    expect(highestBallot(cluster)).toBe(ballot);
  },

  'a long promise crosses a narrow link in one election': async (seed) => {
    const { cluster, leader, followers } = await settled({ seed });
    const [ahead, behind] = followers;
    cluster.network.partition([leader.id], [behind.id]);
    for (let n = 0; n < 3; n++) await cluster.call(leader.id, write(1.5 * MB));
    cluster.network.limit(ahead.id, behind.id, { linkMbps: 5, roundTripMs: 20 });
    cluster.network.drops = (from, { message }) => from === ahead.id && message.type === 'probe';
    leader.crash();
    const startMs = cluster.nowMs;
    expect(await cluster.elect()).toBe(behind);
    expect(cluster.nowMs - startMs).toBeLessThan(8500);
    expect(behind.snapshot('prepareLoop').context.attempt).toBeLessThan(4);
  },

  'one far peer unseats nobody, and does not slow the failover of the near ones': async (seed) => {
    const { cluster, followers } = await settled({ seed, size: 5 });
    const far = followers.at(-1);
    const ballot = highestBallot(cluster);
    far.crash();
    for (const { id } of cluster.peers) cluster.network.limit(id, far.id, { roundTripMs: 1000 });
    far.start();
    await cluster.runFor(5000);
    expect(await cluster.call(far.id, write(10))).toMatchObject({ ok: true });
    expect(highestBallot(cluster)).toBe(ballot);
    expect(await failOver(cluster, followers[0].id)).toBeLessThan(500);
  },

  'far peers hand over and change their membership under load': async (seed) => {
    const { cluster, leader, followers } = await settled({ seed, roundTripMs: 1000 });
    for (let n = 0; n < 100; n++)
      cluster.after(300 * n, () => cluster.submit(leader.id, write(10)));
    await cluster.runFor(3000);
    const { clusterAdmin } = followers[0].running.execution;
    for (const operate of [
      () => clusterAdmin.handOver(followers[1].id),
      () => clusterAdmin.change({ kind: 'remove', id: followers[1].id }),
    ]) {
      let outcome;
      cluster.after(0, async () => {
        outcome = await operate();
      });
      await cluster.runUntil('it is answered', () => outcome);
      expect(outcome).toMatchObject({ ok: true });
    }
  },
};
