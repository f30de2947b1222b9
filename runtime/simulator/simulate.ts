/** One seed's run: choose a cluster, work it under faults, heal it, and demand that it recovers. */

import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { checkLog } from '../../machines/paxos/log.ts';
import type { Trace, Violation } from '../trace/trace.ts';
import { type Counts, Coverage } from './checkers/coverage.ts';
import { Progress } from './checkers/progress.ts';
import { Cluster, type ClusterOptions, ViolationError } from './cluster.ts';
import { CLOCK_FAULTS, FAULTS, type Fault, healEverything } from './faults.ts';
import { Operator } from './operator.ts';
import { MACHINE, type Plan, planOf, type Scenario, scenarioOf } from './plan.ts';
import { rollBackDisk } from './rollback.ts';
import { Upgrader } from './upgrader.ts';
import { fillNarrowLinks, flood } from './workloads/bulk.ts';
import { MachineWorkload } from './workloads/machine/workload.ts';
import { RegisterWorkload } from './workloads/registers.ts';
import { storeWorkload } from './workloads/store.ts';
import type { Workload, WorkloadFactory } from './workloads/workload.ts';
import type { SimulatedPeer } from './world/peer.ts';

export interface SimulationOptions {
  /** These override what the seed chooses. */
  readonly cluster?: Partial<ClusterOptions>;
  /** With these, the seed chooses no scenario that stops a peer. */
  readonly faults?: Readonly<Record<string, Fault>>;
  readonly workload?: WorkloadFactory;
  readonly scenario?: Partial<Scenario>;
}

/** The parts of a run. */
interface Run {
  readonly cluster: Cluster;
  readonly workload: Workload;
  readonly progress: Progress;
  readonly counts: Counts;
  readonly scenario: Scenario;
}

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

export async function simulate(seed: number, options: SimulationOptions = {}): Promise<Report> {
  const scenario = scenarioOf(seed, options);
  const cluster: Cluster = new Cluster({
    machine: MACHINE,
    ...planOf(seed),
    // Peers that join during an upgrade are of this release.
    ...(scenario.isUpgraded && { featureLevel: LATEST_FEATURE_LEVEL }),
    ...(scenario.hasMachine && {
      featureLevel: LATEST_FEATURE_LEVEL,
      user: (clock, id) => (machine as MachineWorkload).portsOf(clock, id),
    }),
    ...options.cluster,
  });
  const { counts } = cluster.observe(new Coverage());
  const upgrader = scenario.isUpgraded ? new Upgrader(cluster, counts) : undefined;
  const factory = options.workload ?? (scenario.usesWholeStore ? storeWorkload : undefined);
  const machine = scenario.hasMachine ? new MachineWorkload(cluster, counts, scenario) : undefined;
  const workload: Workload =
    machine ?? factory?.(cluster, counts) ?? new RegisterWorkload(cluster, counts);
  const progress = new Progress(cluster, counts);
  const run = { cluster, workload, progress, counts, scenario };
  const kinds = options.faults ?? FAULTS;
  const isFaulty = Object.keys(kinds).length > 0;
  const faults: string[] = [];
  let recoveryMs = 0;
  try {
    if (!upgrader && !scenario.isDeployed) await fillNarrowLinks(cluster, counts);
    await workload.begin?.();
    const operator = scenario.duty && new Operator(cluster, counts, scenario.duty);
    if (scenario.isFlooded) await flood(cluster, counts);
    await injectFaults(run, kinds, faults);
    upgrader?.finish();
    workload.end?.();
    await operator?.finish();
    if (cluster.dice.chance(0.25) && isFaulty) await healMajority(run);
    healEverything(cluster);
    const healedMs = cluster.nowMs;
    await recover(run);
    recoveryMs = cluster.nowMs - healedMs;
    await upgrader?.judge(progress);
    // The periodic policy keeps the slots since its last snapshot.
    if (cluster.dice.chance(0.15) && cluster.options.trim !== 'periodic') await trimAll(run);
    if (scenario.isRolledBack) await rollBackDisk(cluster, progress, counts);
  } catch (error) {
    if (!(error instanceof ViolationError)) cluster.violate('no exception', stackOf(error));
  }
  for (const peer of cluster.peers) counts['disk failures'] += peer.diskFailures;

  const { machine: _, user: __, trace: isTraced, ...plan } = cluster.options;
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
async function injectFaults(
  { cluster, workload, progress, counts, scenario }: Run,
  faults: Readonly<Record<string, Fault>>,
  struck: string[],
): Promise<void> {
  const { dice, options } = cluster;
  const { commitIntervalMs, latencyMs, syncLatencyMs, size } = options;
  // A few kinds of fault that recur get further into a corner than all kinds once each.
  const kinds = dice.shuffled(Object.entries(faults)).slice(0, dice.integer(2, 6));
  if (scenario.hasMachine && kinds.length > 0 && dice.chance(0.6)) {
    kinds.push(...Object.entries(CLOCK_FAULTS));
  }
  // Only a run of many hundred slots fills the proposer's windows and the log's pages.
  const isLong = size <= 5 && dice.chance(0.004);
  const active = new Set<() => void>();
  /** While progress is demanded, the faults that would have been lifted. */
  let overdue: (() => void)[] | undefined;
  const lift = (undo: () => void): unknown =>
    overdue ? overdue.push(undo) : active.delete(undo) && undo();

  if (dice.chance(0.9)) await cluster.elect();
  for (
    let rounds = scenario.isBrief ? dice.integer(2, 5) : dice.integer(5, size > 5 ? 7 : 14);
    rounds > 0;
    rounds--
  ) {
    workload.burst();
    if (kinds.length > 0 && dice.chance(scenario.isBrief ? 0.7 : 0.55)) {
      await cluster.runFor(dice.between(0, 5 * (latencyMs + syncLatencyMs)));
      const [name, fault] = dice.pick(kinds);
      const undo = fault(cluster, workload, counts);
      struck.push(name);
      active.add(undo);
      const intervals = dice.chance(0.3)
        ? dice.between(0, 1)
        : dice.between(2, dice.pick([8, 16, 24]));
      cluster.after(intervals * commitIntervalMs, () => lift(undo));
      if (dice.chance(0.5)) workload.burst();
      if (dice.chance(0.2) || cluster.leader?.isHung) {
        const held: (() => void)[] = [];
        overdue = held;
        if (await progress.demand()) counts['writes amid faults']++;
        overdue = undefined;
        for (const undo of held) lift(undo);
      }
    }
    for (let more = isLong ? dice.integer(0, 60) : 0; more > 0; more--) {
      await cluster.runFor(3 * (latencyMs + syncLatencyMs));
      workload.burst();
    }
    await cluster.runFor(
      dice.between(0, dice.pick([0.5, 4, 6])) * commitIntervalMs + options.roundTripMs,
    );
  }
  if (dice.chance(0.25)) await cluster.runUntil('the faults are over', () => active.size === 0);
  for (const undo of active) lift(undo);
  // What they have already set in motion must land before the healing.
  await cluster.runFor(0);
}

/** A bare majority must be enough, whatever state the faults have left it in. */
async function healMajority({ cluster, workload, progress }: Run): Promise<void> {
  const { dice, peers, network } = cluster;
  const healthy = dice.shuffled(peers);
  const absent = healthy.splice(0, (peers.length - 1) >> 1);
  healEverything(cluster);
  for (const peer of absent) {
    if (dice.chance(0.5)) peer.crash();
    else network.partition([peer.id]);
  }
  await cluster.runUntil('the majority is up', () => healthy.every(({ running }) => running));
  await progress.demand();
  await workload.demand(healthy.map(({ id }) => id));
}

async function recover({ cluster, workload, progress }: Run): Promise<void> {
  const hearsLeader = (peer: SimulatedPeer): boolean =>
    peer.snapshot('prepareLoop').context.reachable;
  const isLevel = (peer: SimulatedPeer): boolean =>
    peer.snapshot('executor').context.checkpoint.lastExecuted === cluster.lastDecided;

  await progress.untilEveryPeer('hears a leader', hearsLeader);
  // New commands would cover for a peer that cannot catch up without them.
  await progress.untilEveryPeer('has caught up', isLevel);
  await workload.demand(cluster.peers.map(({ id }) => id));
  await workload.judge();
  await progress.untilEveryPeer('has executed every slot', isLevel);
  for (const peer of cluster.peers) checkLog(peer.snapshot('acceptor').context.log);
}

function trimAll({ cluster, progress }: Run): Promise<void> {
  const isEmpty = (peer: SimulatedPeer): boolean =>
    peer.snapshot('acceptor').context.log.trimmed === cluster.lastDecided;
  return progress.untilEveryPeer('has trimmed its whole log', isEmpty);
}

function stackOf(error: unknown): string {
  return (error instanceof Error && error.stack) || String(error);
}
