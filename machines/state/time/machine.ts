/** The layer that advances the agreed time. */
import { type MachineOfCallers, TRUSTED } from '../auth/caller.ts';
import { unknownOp } from '../kv/errors.ts';
import { type AgreedTime, readTime, TIME_FEATURE_LEVEL, writeTime } from './time.ts';

/** It carries a reading and not a step, so two that were made from one state do not add up. */
export interface Tick extends AgreedTime {
  readonly op: 'tick';
}

export const TIME_COMMANDS: readonly Tick['op'][] = ['tick'];

export const timeMachine: MachineOfCallers = {
  apply(command, store, caller): AgreedTime {
    if (caller !== TRUSTED || store.featureLevel < TIME_FEATURE_LEVEL) return unknownOp();
    const time = { servedMs: Math.max(readTime(store).servedMs, (command as Tick).servedMs) };
    writeTime(store, time);
    return time;
  },
  query: unknownOp,
};
