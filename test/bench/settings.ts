/** The sizes and durations of each setting. */

const quick = {
  workloads: { keys: 20_000, firstWarmUpMs: 6000, warmUpMs: 4000, burstMs: 2000, rounds: 8 },
  million: { keys: 1_000_000, warmUpMs: 4000, burstMs: 2000, rounds: 5 },
  actors: { instances: 100_000, warmUpMs: 3000, burstMs: 3000, rounds: 4, timers: 250 },
  trim: {
    keys: 20_000,
    warmUpMs: 5000,
    commonMs: 1000,
    disconnectionMs: 3000,
    awayMs: 1000,
    rounds: 20,
  },
  latency: {
    keys: 20_000,
    sizes: [3, 5],
    /** Each inner list is measured on one cluster. */
    clients: [[8, 32, 64, 128, 256]],
    firstWarmUpMs: 4000,
    warmUpMs: 300,
    durationMs: 2000,
  },
  compaction: {
    keys: 100_000,
    snapshotCount: 1500,
    warmUpMs: 10_000,
    commonSeconds: 15,
    awaySeconds: 5,
    /** Each event's loss is taken over this long from its start. */
    afterCutSeconds: 15,
    afterJoinSeconds: 25,
  },
  partitions: { keys: 20_000, warmUpMs: 6000, beforeSeconds: 5, cutSeconds: 20, afterSeconds: 5 },
  failover: { rounds: 5 },
  soak: { keys: 20_000, seconds: 300 },
};

export type Settings = typeof quick;

const paper = { keys: 1_000_000, firstWarmUpMs: 0, warmUpMs: 20_000, durationMs: 180_000 };

const full: Settings = {
  // Longer bursts would let the drift back in, so these have more of them.
  workloads: { ...quick.workloads, rounds: 20 },
  million: { ...quick.million, warmUpMs: paper.warmUpMs, rounds: 30 },
  actors: { ...quick.actors, warmUpMs: paper.warmUpMs, rounds: 30, timers: 3000 },
  trim: { ...quick.trim, disconnectionMs: 15_000, awayMs: 5000, rounds: 20 },
  // etcd keeps every revision, so one cluster for all the points would outgrow a RAM disk.
  latency: { ...paper, sizes: [3, 5], clients: [[8], [16], [32], [64], [128], [192], [256]] },
  compaction: {
    keys: paper.keys,
    // The paper's 500,000 entries, in slots that each hold about 55 requests.
    snapshotCount: 9000,
    warmUpMs: paper.warmUpMs,
    commonSeconds: 90,
    awaySeconds: 5,
    afterCutSeconds: 60,
    afterJoinSeconds: 100,
  },
  partitions: {
    keys: paper.keys,
    warmUpMs: paper.warmUpMs,
    beforeSeconds: 80,
    cutSeconds: 20,
    afterSeconds: 80,
  },
  failover: { rounds: 20 },
  soak: quick.soak,
};

const instant = { keys: 300, firstWarmUpMs: 300, warmUpMs: 0, durationMs: 1000 };

/** For testing the suite. Its figures mean nothing. */
const tiny: Settings = {
  workloads: { keys: 300, firstWarmUpMs: 300, warmUpMs: 0, burstMs: 250, rounds: 1 },
  million: { keys: 3000, warmUpMs: 100, burstMs: 200, rounds: 1 },
  actors: { instances: 300, warmUpMs: 100, burstMs: 200, rounds: 1, timers: 5 },
  trim: { keys: 300, warmUpMs: 100, commonMs: 200, disconnectionMs: 600, awayMs: 200, rounds: 1 },
  latency: { ...instant, sizes: [3], clients: [[8]] },
  compaction: {
    keys: 300,
    snapshotCount: 100,
    warmUpMs: 100,
    commonSeconds: 2,
    awaySeconds: 1,
    afterCutSeconds: 3,
    afterJoinSeconds: 3,
  },
  partitions: { keys: 300, warmUpMs: 100, beforeSeconds: 1, cutSeconds: 3, afterSeconds: 1 },
  failover: { rounds: 1 },
  soak: { keys: 300, seconds: 3 },
};

export const SETTINGS = { quick, full, tiny };
