/** The layer that advances the agreed time. */
import { type MachineOfCallers, TRUSTED } from '../auth/caller.ts';
import { unknownOp } from '../kv/errors.ts';
import { type AgreedTime, readTime, TIME_FEATURE_LEVEL, writeTime } from './time.ts';

/** It carries readings and not steps, so two that were made from one state do not add up. */
export interface Tick extends AgreedTime {
  readonly op: 'tick';
}

export const TIME_COMMANDS: readonly Tick['op'][] = ['tick'];

export const timeMachine: MachineOfCallers = {
  apply(command, store, caller): AgreedTime {
    if (caller !== TRUSTED || store.featureLevel < TIME_FEATURE_LEVEL) return unknownOp();
    const tick = command as Tick;
    const before = readTime(store);
    const time = {
      wallMs: Math.max(before.wallMs, tick.wallMs),
      servedMs: Math.max(before.servedMs, tick.servedMs),
    };
    writeTime(store, time);
    return time;
  },
  query: unknownOp,
};
