/** What a seed chooses before its run begins. */
import { MIN_SEGMENT_BYTES } from '../../actors/storage/wal/wal.ts';
import { FIRST_FEATURE_LEVEL, LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { PAGE_BYTES } from '../../machines/paxos/log.ts';
import { MAX_PEERS } from '../../machines/paxos/membership.ts';
import { createReplica } from '../../machines/state/replica.ts';
import { DEFAULT_SESSION_LIMITS } from '../../machines/state/sessions/table.ts';
import { encode } from '../../transport/codec.ts';
import type { ClusterOptions } from './cluster.ts';
import type { Duty } from './operator.ts';
import { SESSION_WINDOW } from './workloads/sessions.ts';
import { Dice } from './world/random.ts';

export type Plan = Omit<ClusterOptions, 'machine' | 'user' | 'trace'>;

/** What happens beside the faults. */
export interface Scenario {
  /** It has fewer rounds of requests and faults. */
  readonly isBrief: boolean;
  /** Sessions, transactions, watches and leases run beside the registers. */
  readonly usesWholeStore: boolean;
  /** What an operator does, if there is one. */
  readonly duty: Duty | undefined;
  /** Peers move between the first release and this one. */
  readonly isUpgraded: boolean;
  /** Enough large values are written at once to reach the real bounds on bytes. */
  readonly isFlooded: boolean;
  /** In the end one peer's directory is replaced by an earlier copy. */
  readonly isRolledBack: boolean;
  /** The peers run a user's machine, with timers, effects and durable actors. */
  readonly hasMachine: boolean;
  /** That machine gets a new version. */
  readonly isDeployed: boolean;
}

export const MACHINE = createReplica({
  encode,
  sessionLimits: { ...DEFAULT_SESSION_LIMITS, window: SESSION_WINDOW },
});

/** A flood costs as much as sixty other seeds. */
const isFlooded = (seed: number): boolean => seed % 2000 === 1399;

/** One costs as much as five other seeds. */
const hasMachine = (seed: number): boolean => seed % 50 === 12;

export function planOf(seed: number): Plan {
  // The cluster draws from `seed` itself, and must not repeat these draws.
  const dice = new Dice(seed).fork().fork();
  const plan: Plan = {
    seed,
    size: dice.chance(0.002)
      ? MAX_PEERS
      : dice.pick(dice.chance(0.1) ? [4, 5, 5, 5, 5, 6, 7] : SIZES),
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
    featureLevel: dice.chance(0.08) ? FIRST_FEATURE_LEVEL : LATEST_FEATURE_LEVEL,
    linkMbps: dice.chance(0.025) ? dice.pick([2, 2, 5]) : Infinity,
    linkQueueBytes: dice.pick([64 * 1024, 4 * 1024 * 1024]),
    roundTripMs: dice.chance(0.025) ? dice.pick([40, 150, 500, 500, 1000]) : 0,
  };
  if (isFlooded(seed)) return { ...plan, ...FLOODED };
  // Far peers exchange many heartbeats in the time that anything takes.
  return plan.roundTripMs > 150 ? { ...plan, size: Math.min(plan.size, 3) } : plan;
}

const SIZES = [1, 2, 3, 3, 3, 3, 3, 3, 3, 3];
const FLOODED = { size: 3, linkMbps: Infinity, roundTripMs: 0, pageBytes: PAGE_BYTES };

/** A caller's own faults rule out whatever else stops a peer, and its own workload much more. */
export function scenarioOf(
  seed: number,
  own: { faults?: object; workload?: object; scenario?: Partial<Scenario> },
): Scenario {
  const dice = new Dice(seed).fork().fork().fork();
  const isOrdinary = !own.faults && !isFlooded(seed);
  const duties = [dice.chance(0.08) && 'changes', dice.chance(0.05) && 'lost disk'] as const;
  const scenario = {
    isBrief: dice.chance(0.9) && !own.faults && !own.workload,
    usesWholeStore: dice.chance(0.12) && isOrdinary,
    duty: (isOrdinary && (duties[0] || duties[1])) || undefined,
    isUpgraded: dice.chance(0.1) && isOrdinary,
    isFlooded: isFlooded(seed) && !own.faults && !own.workload,
    isRolledBack: dice.chance(0.03) && isOrdinary && !own.workload,
    hasMachine: false,
    isDeployed: false,
  };
  const isChosen = hasMachine(seed) && isOrdinary && !own.workload && !own.scenario;
  if (!isChosen && !own.scenario?.hasMachine) return { ...scenario, ...own.scenario };
  return {
    ...scenario,
    isBrief: dice.chance(0.5),
    usesWholeStore: false,
    isUpgraded: false,
    isFlooded: false,
    isRolledBack: false,
    hasMachine: true,
    isDeployed: dice.chance(0.5),
    ...own.scenario,
  };
}
