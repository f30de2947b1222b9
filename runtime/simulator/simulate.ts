/** One seed's run: choose a cluster, work it under faults, heal it, and demand that it recovers. */

import { MIN_SEGMENT_BYTES } from '../../actors/storage/wal/wal.ts';
import { FIRST_FEATURE_LEVEL, LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { checkLog, PAGE_BYTES } from '../../machines/paxos/log.ts';
import { MAX_PEERS } from '../../machines/paxos/membership.ts';
import type { Trace, Violation } from '../trace/trace.ts';
import { type Counts, Coverage } from './checkers/coverage.ts';
import { Cluster, type ClusterOptions, ViolationError } from './cluster.ts';
import { FAULTS, type Fault, healEverything } from './faults.ts';
import { Operator } from './operator.ts';
import { RegisterWorkload } from './workloads/registers.ts';
import type { Workload, WorkloadFactory } from './workloads/workload.ts';
import type { LinkLimits } from './world/path.ts';
import type { SimulatedPeer } from './world/peer.ts';
import { Dice } from './world/random.ts';

/**
 * How long a healed cluster has for each stage of its recovery. The longest election timeout, with
 * all of its back-off and adaptation, is 192 commit intervals.
 */
const RECOVERY_MS = 60_000;

const OPERATED_ONE_IN = 4;

export interface SimulationOptions {
  /** These override what the seed chooses. */
  readonly cluster?: Partial<ClusterOptions>;
  readonly faults?: Readonly<Record<string, Fault>>;
  readonly workload?: WorkloadFactory;
  /** Whether the membership is changed too. By default it is in some seeds with all the faults. */
  readonly isOperated?: boolean;
}

export type Plan = Omit<ClusterOptions, 'machine' | 'trace' | keyof LinkLimits>;

export interface Report {
  readonly seed: number;
  readonly plan: Plan;
  /** The faults that struck, in order. */
  readonly faults: readonly string[];
  readonly steps: number;
  readonly virtualMs: number;
  /** From the healing until the cluster had converged. */
  readonly recoveryMs: number;
  readonly counts: Counts;
  readonly violation?: Violation;
  readonly trace?: Trace;
}

export function planOf(seed: number): Plan {
  // The cluster draws from `seed` itself, and must not repeat these draws.
  const dice = new Dice(seed).fork().fork();
  return {
    seed,
    size: dice.chance(0.01) ? MAX_PEERS : dice.pick([1, 2, 3, 3, 3, 3, 3, 3, 3, 4, 5, 5, 5, 6, 7]),
    placement: dice.pick(['grouped', 'grouped', 'per-role']),
    trim: dice.pick(['adaptive', 'adaptive', 'adaptive', 'adaptive', 'quorum', 'periodic']),
    maxLogBytes: dice.pick([1, 1024, 8192, 256 * 1024 * 1024]),
    pageBytes: dice.pick([1, 1024, PAGE_BYTES]),
    timeouts: dice.pick(['adaptive', 'adaptive', 'classic']),
    commitIntervalMs: dice.pick([100, 150, 150, 250]),
    segmentBytes: dice.pick([MIN_SEGMENT_BYTES, 4096, 16_384]),
    latencyMs: dice.pick([0.2, 2, 10]),
    threadLatencyMs: dice.pick([0.05, 0.5, 2]),
    syncLatencyMs: dice.pick([0.2, 2, 10]),
    storeLatencyMs: dice.pick([1, 5, 20]),
    snapshotCount: dice.pick([10, 50]),
    featureLevel: dice.chance(0.125) ? FIRST_FEATURE_LEVEL : LATEST_FEATURE_LEVEL,
  };
}

export async function simulate(seed: number, options: SimulationOptions = {}): Promise<Report> {
  const cluster = new Cluster({ ...planOf(seed), ...options.cluster });
  const { counts } = cluster.observe(new Coverage());
  const workload = options.workload?.(cluster, counts) ?? new RegisterWorkload(cluster, counts);
  const isOperated = options.isOperated ?? (!options.faults && seed % OPERATED_ONE_IN === 0);
  const operator = isOperated ? new Operator(cluster, counts) : undefined;
  const kinds = options.faults ?? FAULTS;
  const isFaulty = Object.keys(kinds).length > 0;
  const faults: string[] = [];
  let recoveryMs = 0;
  try {
    await torment(cluster, workload, kinds, faults);
    await operator?.finish();
    if (cluster.dice.chance(0.25) && isFaulty) await healMajority(cluster, workload);
    healEverything(cluster);
    const healedMs = cluster.nowMs;
    await recover(cluster, workload);
    recoveryMs = cluster.nowMs - healedMs;
    // The periodic policy keeps the slots since its last snapshot.
    if (cluster.dice.chance(0.15) && cluster.options.trim !== 'periodic') await trimAll(cluster);
  } catch (error) {
    if (!(error instanceof ViolationError)) cluster.violate('no exception', stackOf(error));
  }
  for (const peer of cluster.peers) counts['disk failures'] += peer.diskFailures;

  const { machine: _, trace: isTraced, ...plan } = cluster.options;
  const trace = cluster.trace(`quorate simulate --seed ${seed}`);
  return {
    seed,
    plan,
    faults,
    steps: cluster.steps,
    virtualMs: cluster.nowMs,
    recoveryMs,
    counts,
    ...(trace.violation && { violation: trace.violation }),
    ...(isTraced && { trace }),
  };
}

/** Each round is a burst of requests, often with a fault in the middle of it. Faults overlap. */
async function torment(
  cluster: Cluster,
  workload: Workload,
  faults: Readonly<Record<string, Fault>>,
  struck: string[],
): Promise<void> {
  const { dice, options } = cluster;
  const { commitIntervalMs, latencyMs, syncLatencyMs, size } = options;
  // A few kinds of fault that recur get further into a corner than all kinds once each.
  const kinds = dice.shuffled(Object.entries(faults)).slice(0, dice.integer(2, 6));
  // Only a run of many hundred slots fills the proposer's windows and the log's pages.
  const isLong = size <= 5 && dice.chance(0.01);
  const active = new Set<() => void>();
  const lift = (undo: () => void): unknown => active.delete(undo) && undo();

  if (dice.chance(0.9)) await cluster.elect();
  for (let rounds = dice.integer(5, size > 5 ? 7 : 14); rounds > 0; rounds--) {
    workload.burst();
    if (kinds.length > 0 && dice.chance(0.55)) {
      await cluster.runFor(dice.between(0, 5 * (latencyMs + syncLatencyMs)));
      const [name, fault] = dice.pick(kinds);
      const undo = fault(cluster, workload);
      struck.push(name);
      active.add(undo);
      const intervals = dice.chance(0.3)
        ? dice.between(0, 1)
        : dice.between(2, dice.pick([8, 16, 24]));
      cluster.after(intervals * commitIntervalMs, () => lift(undo));
      if (dice.chance(0.5)) workload.burst();
    }
    for (let more = isLong ? dice.integer(0, 60) : 0; more > 0; more--) {
      await cluster.runFor(3 * (latencyMs + syncLatencyMs));
      workload.burst();
    }
    await cluster.runFor(dice.between(0, dice.pick([0.5, 4, 6])) * commitIntervalMs);
  }
  if (dice.chance(0.25)) await cluster.runUntil('the faults are over', () => active.size === 0);
  for (const undo of active) lift(undo);
  // What they have already set in motion must land before the healing.
  await cluster.runFor(0);
}

/** A bare majority must be enough, whatever state the faults have left it in. */
async function healMajority(cluster: Cluster, workload: Workload): Promise<void> {
  const { dice, peers, network } = cluster;
  const healthy = dice.shuffled(peers);
  const absent = healthy.splice(0, (peers.length - 1) >> 1);
  healEverything(cluster);
  for (const peer of absent) {
    if (dice.chance(0.5)) peer.crash();
    else network.partition([peer.id]);
  }
  await cluster.runUntil('the majority is up', () => healthy.every(({ running }) => running));
  await workload.demand(healthy.map(({ id }) => id));
}

async function recover(cluster: Cluster, workload: Workload): Promise<void> {
  const hearsLeader = (peer: SimulatedPeer): boolean =>
    peer.snapshot('prepareLoop').context.reachable;
  const isLevel = (peer: SimulatedPeer): boolean =>
    peer.snapshot('executor').context.checkpoint.lastExecuted === cluster.lastDecided;

  await untilEveryPeer(cluster, 'hears a leader', hearsLeader);
  // New commands would cover for a peer that cannot catch up without them.
  await untilEveryPeer(cluster, 'has caught up', isLevel);
  await workload.demand(cluster.peers.map(({ id }) => id));
  await workload.judge();
  await untilEveryPeer(cluster, 'has executed every slot', isLevel);
  for (const peer of cluster.peers) checkLog(peer.snapshot('acceptor').context.log);
}

function trimAll(cluster: Cluster): Promise<void> {
  const isEmpty = (peer: SimulatedPeer): boolean =>
    peer.snapshot('acceptor').context.log.trimmed === cluster.lastDecided;
  return untilEveryPeer(cluster, 'has trimmed its whole log', isEmpty);
}

function untilEveryPeer(
  cluster: Cluster,
  goal: string,
  isMet: (peer: SimulatedPeer) => boolean,
): Promise<void> {
  const { peers } = cluster;
  const isMetByAll = (): boolean => peers.every((peer) => peer.running && isMet(peer));
  return cluster.runUntil(`every peer ${goal}`, isMetByAll, RECOVERY_MS);
}

function stackOf(error: unknown): string {
  return (error instanceof Error && error.stack) || String(error);
}
