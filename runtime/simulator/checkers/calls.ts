/** One call of a user's machine, as the checks of timers, effects, notifications and versions see it. */
import type { EffectEvent, FailureRecord, Store } from '../../../machines/state/user/types.ts';

const ACTS = ['setTimer', 'cancelTimer', 'startEffect', 'cancelEffect', 'notify'] as const;
type ActName = (typeof ACTS)[number];

/** A method of the store, and its arguments. */
export type Act = { [Name in ActName]: readonly [Name, ...Parameters<Store[Name]>] }[ActName];

export type Given =
  /** `sentMs` is the true time at which a client first sent it. */
  | { readonly kind: 'command'; readonly sentMs: number }
  | { readonly kind: 'timer'; readonly id: string }
  | { readonly kind: 'effect'; readonly event: EffectEvent }
  | { readonly kind: 'failure'; readonly failure: FailureRecord }
  | { readonly kind: 'migration'; readonly step: number };

export interface Call {
  /** How many calls the state had seen. */
  readonly place: number;
  readonly version: number;
  readonly nowMs: number;
  readonly given: Given;
  readonly acts: readonly Act[];
}

export function isAct(call: readonly unknown[]): call is Act {
  return ACTS.includes(call[0] as ActName);
}
