/** How far a peer trims its log (paper 3.5). */
import { sizeOf } from './instance.ts';
import type { Log } from './log.ts';
import { instancesIn } from './slots.ts';

/** How many slots lie between the snapshots of the periodic policy. */
export const DEFAULT_SNAPSHOT_COUNT = 10_000;

export interface TrimPolicy {
  readonly trim: 'adaptive' | 'quorum' | 'periodic';
  readonly maxLogBytes: number;
  /** If given, the limit is this much more than the size of the state, up to `maxLogBytes`. */
  readonly minLogBytes?: number;
}

/** A log that is much larger than the state costs memory, and more to send than a snapshot would. */
export function policyForState(policy: TrimPolicy, stateBytes: number | undefined): TrimPolicy {
  if (stateBytes === undefined || policy.minLogBytes === undefined) return policy;
  const limit = Math.min(policy.minLogBytes + stateBytes, policy.maxLogBytes);
  return { ...policy, maxLogBytes: limit };
}

export function trimPoint(
  policy: TrimPolicy,
  log: Log,
  globalLastExecuted: number,
  lastArchived = 0,
): number {
  switch (policy.trim) {
    // What every peer has executed, no peer will ask for. One that stays away is not waited for
    // beyond the byte limit, and returns by snapshot.
    case 'adaptive':
      return Math.max(globalLastExecuted, pointThatFits(log, policy.maxLogBytes));
    // The paper's baseline: a peer that misses even one instance needs a snapshot.
    case 'quorum':
      return log.lastExecuted;
    // The paper's other baseline: the log goes only when a full snapshot has taken its place.
    case 'periodic':
      return Math.max(
        Math.min(lastArchived, log.lastExecuted),
        pointThatFits(log, policy.maxLogBytes),
      );
  }
}

function pointThatFits(log: Log, maxBytes: number): number {
  let { bytes, trimmed } = log;
  if (bytes <= maxBytes) return trimmed;
  for (const instance of instancesIn(log.slots, trimmed + 1, log.lastExecuted)) {
    if (bytes <= maxBytes) break;
    bytes -= sizeOf(instance);
    trimmed = instance.index;
  }
  return trimmed;
}
