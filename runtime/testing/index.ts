/** `quorate/testing`: runs a user's state machine on the real protocol, in the simulator. */
import { userValues } from '../../actors/user-machine/values.ts';
import { createReplica } from '../../machines/state/replica.ts';
import { UserLayer } from '../../machines/state/user/layer.ts';
import type { Machine } from '../../machines/state/user/types.ts';
import { encode } from '../../transport/codec.ts';
import { machineIn } from '../node/load-machine.ts';
import { simulate } from '../simulator/simulate.ts';
import { Referee } from './referee.ts';
import type { FailureKind, SimulationOptions, SimulationSummary } from './types.ts';
import { MACHINE_ID, MachineWorkload } from './workload.ts';

export type { Bounds } from '../explorer/bounds.ts';
export { CheckError, type CheckFailureKind } from './check-error.ts';
export * from './check-protocol.ts';
export type * from './types.ts';

const DEFAULT_RUNS = 20;
const KINDS: readonly string[] = ['determinism', 'invariant', 'linearizability'];

export class SimulationError extends Error {
  override readonly name = 'SimulationError';
  readonly kind: FailureKind;
  readonly seed: number;

  constructor(kind: FailureKind, seed: number, detail: string) {
    super(`${kind} failed: ${detail}\nRepeat it with { seed: ${seed}, runs: 1 }.`);
    this.kind = kind;
    this.seed = seed;
  }
}

/** Rejects with a SimulationError at the first run that fails. */
export async function simulateMachine<M extends Machine>(
  module: M,
  options: SimulationOptions<M>,
): Promise<SimulationSummary> {
  const machine = machineIn(module);
  const { seed: first = 1, runs = DEFAULT_RUNS, peers, faults = true } = options;
  if (typeof options.command !== 'function') throw new TypeError('command must be a function');
  if (!Number.isSafeInteger(first) || !Number.isSafeInteger(runs) || runs < 1) {
    throw new RangeError('seed must be a whole number, and runs a whole number above 0');
  }
  const summary = { runs, commands: 0, rejected: 0, queries: 0, faults: 0, undecided: 0 };
  for (let seed = first; seed < first + runs; seed++) {
    const referee = new Referee(options.invariant as SimulationOptions['invariant']);
    const layer = new UserLayer(userValues, { id: MACHINE_ID, machine });
    const report = await simulate(seed, {
      cluster: {
        machine: referee.compare(createReplica({ encode, layers: [layer] })),
        ...(peers !== undefined && { size: peers }),
      },
      ...(!faults && { faults: {} }),
      workload: (cluster) => {
        referee.cluster = cluster;
        return new MachineWorkload(cluster, machine, options, summary);
      },
    });
    summary.faults += report.faults.length;
    if (!report.violation) continue;
    const { invariant, detail } = report.violation;
    if (KINDS.includes(invariant))
      throw new SimulationError(invariant as FailureKind, seed, detail);
    throw new SimulationError('simulation', seed, `${invariant}: ${detail}`);
  }
  return summary;
}
