/** `quorate/testing`: the simulator for a user's state machine, and model checkers for charts and the protocol. */
import '../supported-node.ts';

export type { Bounds } from '../explorer/bounds.ts';
export { checkChart, checkCharts } from './chart/check-chart.ts';
export type {
  ChartOptions,
  ChartSummary,
  ChartsOptions,
  EffectHistory,
  EffectOutcomes,
} from './chart/types.ts';
export { CheckError, type CheckFailureKind } from './check-error.ts';
export * from './check-protocol.ts';
export { SimulationError, simulateMachine } from './simulate-machine.ts';
export type * from './types.ts';
