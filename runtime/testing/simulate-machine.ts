/** Runs a user's state machine on the real protocol, in the simulator. */
import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { MAX_PEERS } from '../../machines/paxos/membership.ts';
import { createReplica } from '../../machines/state/replica.ts';
import type { Machine, MachineModule, MachineOf } from '../../machines/state/user/types.ts';
import { encode } from '../../transport/codec.ts';
import { machineIn } from '../node/load-machine.ts';
import { installStepSources } from '../node/step-sources.ts';
import { planOf } from '../simulator/plan.ts';
import { type Report, simulate } from '../simulator/simulate.ts';
import { offerTrace } from '../trace/file.ts';
import { watchAmbient } from './ambient.ts';
import { Environment, withoutEffects } from './environment.ts';
import { type Check, checkOptions, ofType, traceFile, whole } from './options.ts';
import { Oracle } from './oracle.ts';
import { type Fault, Recorder } from './recorder.ts';
import { describeHistory } from './shrink.ts';
import type { FailureKind, SimulationOptions, SimulationSummary } from './types.ts';
import { MachineWorkload } from './workload.ts';

const DEFAULT_RUNS = 5;
const DEFAULT_COMMANDS = 50;
/** A run of no more has few rounds of faults, since idle heartbeats take most of its time. */
const MAX_BRIEF_COMMANDS = 100;
const MAX_COMMANDS = 100_000;
/** More peers, threads or slow links test Quorate, at a cost, and show nothing more of a machine. */
const MAX_CHOSEN_PEERS = 5;

const CHECKS: Record<keyof SimulationOptions, Check> = {
  command: ofType('function'),
  query: ofType('function'),
  invariant: ofType('function'),
  isRejection: ofType('function'),
  effects: ofType('object'),
  allowAmbient: ofType('boolean'),
  linearizability: ofType('boolean'),
  faults: ofType('boolean'),
  seed: whole(Number.MIN_SAFE_INTEGER),
  runs: whole(1),
  commands: whole(1, MAX_COMMANDS),
  peers: whole(1, MAX_PEERS),
  trace: traceFile,
};

interface Findings {
  readonly history?: readonly string[];
  readonly state?: Readonly<Record<string, unknown>>;
  readonly traceFile?: string;
}

export class SimulationError extends Error {
  override readonly name = 'SimulationError';
  readonly kind: FailureKind;
  readonly seed: number;
  /** The calls of the machine that lead to the failure, as few as could be found. */
  readonly history: readonly string[];
  /** The first keys of the store after them. */
  readonly state: Readonly<Record<string, unknown>> | undefined;
  /** The whole run, for `quorate inspect`. */
  readonly traceFile: string | undefined;

  constructor(kind: FailureKind, seed: number, detail: string, found: Findings = {}) {
    super(`${kind} failed: ${detail}\nRepeat it with { seed: ${seed}, runs: 1 }.`);
    this.kind = kind;
    this.seed = seed;
    this.history = found.history ?? [];
    this.state = found.state;
    this.traceFile = found.traceFile;
  }
}

/** Rejects with a SimulationError at the first run that fails. */
export async function simulateMachine<M extends MachineModule>(
  module: M,
  given: SimulationOptions<MachineOf<M>>,
): Promise<SimulationSummary> {
  const machine = withoutEffects(machineIn(module));
  const options = given as SimulationOptions;
  checkFit(machine, options);
  const { seed: first = 1, runs = DEFAULT_RUNS } = options;
  const recorder = new Recorder(machine, options);
  const summary = emptySummary(runs);
  if (machine.lineage) installStepSources();
  const unwatch = watchAmbient();
  try {
    for (let seed = first; seed < first + runs; seed++) {
      const { report, oracle } = await run(seed, recorder, options, summary);
      if (report.violation && !oracle.fault) {
        const { invariant, detail } = report.violation;
        oracle.report({ kind: 'simulation', detail: `${invariant}: ${detail}` });
      }
      if (seed === first + runs - 1 && summary.rejected === summary.commands) {
        const detail = `apply threw at all ${summary.commands} commands, so nothing was tested`;
        oracle.report({ kind: 'rejected', detail });
      }
      if (oracle.fault) throw await explain(seed, recorder, options, oracle);
    }
  } finally {
    unwatch();
  }
  return summary;
}

function checkFit(machine: Machine, options: SimulationOptions): void {
  checkOptions(options, CHECKS);
  CHECKS.command(options.command, 'command');
  if (options.query && !machine.query) throw new TypeError('the machine exports no query');
  const names = Object.keys(machine.effects ?? {});
  for (const [name, standIn] of Object.entries(options.effects ?? {})) {
    ofType('function')(Object(standIn).run ?? standIn, `effects.${name}`);
    if (names.includes(name)) continue;
    throw new TypeError(`the machine has no effect ${name}. It has: ${names.join(', ') || 'none'}`);
  }
}

function emptySummary(runs: number): SimulationSummary {
  return {
    runs,
    commands: 0,
    rejected: 0,
    queries: 0,
    timers: 0,
    effects: 0,
    faults: 0,
    undecided: 0,
  };
}

async function run(
  seed: number,
  recorder: Recorder,
  options: SimulationOptions,
  summary: SimulationSummary,
  isTraced = false,
): Promise<{ report: Report; oracle: Oracle }> {
  const { command, query, commands = DEFAULT_COMMANDS, faults = true } = options;
  const oracle = new Oracle(recorder, options.linearizability !== false);
  const environment = new Environment(seed, oracle, options.effects);
  const isBrief = commands <= MAX_BRIEF_COMMANDS;
  const plan = { command, query, commands, isBrief, oracle, environment, summary };
  const report = await simulate(seed, {
    cluster: {
      machine: createReplica({ encode, layers: [oracle] }),
      user: (clock) => environment.portsOn(clock),
      size: options.peers ?? Math.min(planOf(seed).size, MAX_CHOSEN_PEERS),
      featureLevel: LATEST_FEATURE_LEVEL,
      placement: 'grouped',
      linkMbps: Infinity,
      roundTripMs: 0,
      trace: isTraced,
    },
    scenario: { isBrief },
    ...(!faults && { faults: {} }),
    workload: (cluster) => {
      oracle.onFault = ({ kind, detail }) => cluster.violate(kind, detail);
      return new MachineWorkload(cluster, plan);
    },
  });
  summary.faults += report.faults.length;
  for (const { given } of oracle.history.flatMap(({ behaviour }) => behaviour.calls)) {
    if (given.startsWith('onTimer')) summary.timers++;
    if (given.startsWith('onEffect')) summary.effects++;
  }
  return { report, oracle };
}

async function explain(
  seed: number,
  recorder: Recorder,
  options: SimulationOptions,
  oracle: Oracle,
): Promise<SimulationError> {
  const { fault, text, history, state } = describeHistory(
    recorder,
    oracle.history,
    oracle.fault as Fault,
  );
  const lines = [fault.detail, text];
  let traceFile: string | undefined;
  // Tracing slows a run, so only one that has failed is made again with it.
  const again =
    options.trace === false ? undefined : await run(seed, recorder, options, emptySummary(1), true);
  if (again?.report.trace) {
    const { kind, detail } = again.oracle.fault ?? fault;
    const title = `${recorder.machine.machineId ?? 'machine'}, ${kind}, seed ${seed}`;
    const violation = { invariant: kind, detail: detail.split('\n')[0] as string };
    const saved = await offerTrace({ ...again.report.trace, title, violation }, options.trace);
    lines.push(...saved.advice);
    traceFile = saved.file;
  }
  return new SimulationError(fault.kind, seed, lines.join('\n'), { history, state, traceFile });
}
