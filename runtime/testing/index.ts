/** `quorate/testing`: the simulator for a user's state machine, and the protocol's model checker. */
export type { Bounds } from '../explorer/bounds.ts';
export { CheckError, type CheckFailureKind } from './check-error.ts';
export * from './check-protocol.ts';
export { SimulationError, simulateMachine } from './simulate-machine.ts';
export type * from './types.ts';
