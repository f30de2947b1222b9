/** Partial partitions (paper 3.6), flapping and failover, on default settings. Each takes a seed. */
import { expect } from 'vitest';
import { PARTITION_MS, Trial } from './partitions-trial.ts';

const INTERVAL_MS = 150;
/** In a chain the two ends take three turns before the hub times out on the slower. */
const CHAIN_ELECTIONS = 4;

/** The hub takes over, writes go on, and healing changes nothing. */
async function expectHubToLead(trial: Trial, hub: number, maxElections: number) {
  const { share, winners } = await trial.write(PARTITION_MS);
  expect(winners.at(-1)).toBe(hub);
  expect(winners.length).toBeLessThanOrEqual(maxElections);
  expect(share).toBeGreaterThanOrEqual(0.9);

  trial.cluster.network.healAll();
  expect(await trial.idle(5000)).toEqual([]);
  expect(trial.cluster.peers.map((peer) => peer.status().leader)).toEqual(
    trial.cluster.peers.map(() => hub),
  );
}

function withHub(size: number, { lag = 'none', isLeaderCutOff = false } = {}) {
  return async (seed: number) => {
    const trial = await Trial.start(seed, { size, ...(lag === 'trimmed' && { maxLogBytes: 1 }) });
    const { cluster, leader, followers } = trial;
    const [hub] = followers;
    if (lag !== 'none') {
      await trial.leaveBehind(hub);
      const { lastCommitted } = cluster.peer(hub).status();
      const mark = lag === 'trimmed' ? 'trimmed' : 'lastCommitted';
      expect(lastCommitted).toBeLessThan(cluster.peer(followers[1]).status()[mark]);
    }
    trial.keepOnlyLinksOf(hub);
    if (isLeaderCutOff) cluster.network.partition([leader]);
    await expectHubToLead(trial, hub, size === 3 ? CHAIN_ELECTIONS : 1);
    expect(cluster.peer(hub).status().snapshotsInstalled > 0).toBe(lag === 'trimmed');
  };
}

function withOneWayCuts(cuts: (leader, a, b) => number[][], maxElections: number) {
  return async (seed: number) => {
    const trial = await Trial.start(seed);
    for (const [from, to] of cuts(trial.leader, ...trial.followers)) {
      trial.cluster.network.cut(from, to);
    }
    const { share, winners } = await trial.write(PARTITION_MS);
    expect(share).toBeGreaterThanOrEqual(0.9);
    expect(winners.length).toBeLessThanOrEqual(maxElections);
  };
}

/** Some are in step with the heartbeat, the timeout or the pre-vote. */
const DOWN_MS = [130, 280, 400, 850, 2000, 5000];
const UP_MS = [20, 50, 200, 1000];

/** The winners of elections during a minute of flapping. The seed picks the rhythm. */
async function flap(seed: number, far: (trial: Trial) => number[] | undefined) {
  const trial = await Trial.start(seed);
  const { cluster, followers } = trial;
  const downMs = DOWN_MS[seed % DOWN_MS.length];
  const upMs = UP_MS[Math.floor(seed / DOWN_MS.length) % UP_MS.length];
  const winners = [];
  while (cluster.nowMs < 60_000) {
    cluster.network.partition([followers[0]], far(trial));
    winners.push(...(await trial.idle(downMs)));
    cluster.network.healAll();
    winners.push(...(await trial.idle(upMs)));
  }
  return winners;
}

export const PARTITIONS = {
  'the hub leads when the leader loses its quorum': withHub(5),
  'the middle peer of a chain leads': withHub(3),
  'a hub whose log is behind leads': withHub(5, { lag: 'log' }),
  'a hub behind the trim point leads': withHub(5, { lag: 'trimmed' }),
  'a hub whose log is behind leads, with the old leader cut off': withHub(5, {
    lag: 'log',
    isLeaderCutOff: true,
  }),
  'a hub behind the trim point leads, with the old leader cut off': withHub(5, {
    lag: 'trimmed',
    isLeaderCutOff: true,
  }),
  'the middle peer of a chain leads from behind the trim point': withHub(3, { lag: 'trimmed' }),

  async 'classic timeouts keep churning in a chain'(seed: number) {
    const trial = await Trial.start(seed, { timeouts: 'classic' });
    const [hub] = trial.followers;
    trial.keepOnlyLinksOf(hub);
    for (let spell = 0; spell < 3; spell++) {
      const winners = await trial.idle(PARTITION_MS / 2);
      expect(winners.length).toBeGreaterThanOrEqual(4);
      expect(winners).not.toContain(hub);
    }
  },
};

export const ONE_WAY_LINKS = {
  'a leader that cannot receive is replaced': withOneWayCuts(
    (l, a, b) => [
      [a, l],
      [b, l],
    ],
    1,
  ),
  'a leader that cannot send is replaced': withOneWayCuts(
    (l, a, b) => [
      [l, a],
      [l, b],
    ],
    2,
  ),
  'a follower that cannot receive unseats nobody': withOneWayCuts(
    (l, a, b) => [
      [l, a],
      [b, a],
    ],
    0,
  ),
  'a follower that cannot send unseats nobody': withOneWayCuts(
    (l, a, b) => [
      [a, l],
      [a, b],
    ],
    0,
  ),
  'a follower that cannot hear the leader takes over once': withOneWayCuts((l, a) => [[l, a]], 1),
};

export const RHYTHMS = DOWN_MS.length * UP_MS.length;

export const FLAPPING = {
  async 'a flapping peer never unseats the leader'(seed: number) {
    expect(await flap(seed, () => undefined)).toEqual([]);
  },

  async 'the ends of a flapping link soon stop unseating each other'(seed: number) {
    expect((await flap(seed, ({ leader }) => [leader])).length).toBeLessThanOrEqual(
      CHAIN_ELECTIONS,
    );
  },
};

export const TIMING = {
  async 'the interval grows to eight times and no more, then decays'(seed: number) {
    const trial = await Trial.start(seed);
    const { cluster, followers } = trial;
    const [hub, end] = followers;
    const intervalsMs = [INTERVAL_MS];
    let contests = 0;
    cluster.observe({
      sent({ id }, { message }) {
        if (id === end && message.type === 'contested') contests++;
        if (id === end && message.type === 'interval') intervalsMs.push(message.commitIntervalMs);
      },
    });
    // Whoever leads, this one peer alone misses its heartbeats, and it is heard only by the hub.
    cluster.network.drops = (from, { to, message }) =>
      (to === end && message.type === 'commit') || (from === end && to !== hub);
    await cluster.runUntil('it has contested five times', () => contests === 5);
    cluster.network.drops = undefined;
    await cluster.runFor(65_000);
    const changes = intervalsMs.filter((ms, at) => ms !== intervalsMs[at - 1]);
    expect(changes.map((ms) => ms / INTERVAL_MS)).toEqual([1, 4, 8, 4, 1]);
  },

  async 'writes resume within four intervals of a crash of the leader'(seed: number) {
    const trial = await Trial.start(seed, { size: seed % 4 < 2 ? 3 : 5 });
    const { cluster, acceptedMs } = trial;
    const crashedMs = cluster.nowMs;
    cluster.peer(trial.leader).crash();
    await trial.write(4 * INTERVAL_MS, 20);
    expect(acceptedMs[0] - crashedMs).toBeLessThan(4 * INTERVAL_MS);
  },
};
