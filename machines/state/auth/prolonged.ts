/**
 * The layer that keeps how far tokens have been prolonged, so that use at one peer counts at all.
 * It knows a token only by a digest, which is of no use to whoever reads it.
 */
import { InvariantError } from '../../invariant.ts';
import { NO_BYTES, readString, writeString } from '../kv/bytes.ts';
import { unknownOp } from '../kv/errors.ts';
import type { Store, StoreReader } from '../state-machine.ts';
import { type MachineOfCallers, TRUSTED } from './caller.ts';

export const PROLONGED_PREFIX = 'p';
export const PROLONG_COMMANDS: readonly Prolong['op'][] = ['prolong'];
export const PROLONG_FEATURE_LEVEL = 2;
export const MAX_PROLONGED = 65_536;
/** The most that one command brings. It drops twice as many, so the table cannot outgrow its bound. */
export const MAX_PROLONGED_AT_ONCE = 512;

const FORMAT = '1';
const BY_DIGEST = 'pd';
const BY_END = 'pe';
const AFTER_ENDS = 'pf';
const END_DIGITS = 12;

export interface Prolong {
  readonly op: 'prolong';
  /** The wall clock of the peer that sent it. */
  readonly nowMs: number;
  readonly ends: readonly (readonly [digest: string, untilMs: number])[];
}

/** 0 for a token that has not been prolonged. */
export function prolongedUntil(store: StoreReader, digest: string): number {
  const bytes = store.get(BY_DIGEST + digest);
  if (!bytes) return 0;
  const text = readString(bytes);
  if (text.startsWith(FORMAT)) return Number.parseInt(text.slice(FORMAT.length), 16);
  throw new InvariantError('a prolonged token has a later format: run the release that wrote it');
}

export const prolongMachine: MachineOfCallers = {
  apply(command, store, caller): undefined {
    if (caller !== TRUSTED || store.featureLevel < PROLONG_FEATURE_LEVEL) unknownOp();
    const { nowMs, ends } = command as Prolong;
    for (const [digest, untilMs] of ends) prolong(store, digest, untilMs);
    dropEnded(store, nowMs);
  },
  query: unknownOp,
};

function prolong(store: Store, digest: string, untilMs: number): void {
  const before = prolongedUntil(store, digest);
  if (untilMs <= before) return;
  if (before > 0) store.delete(BY_END + digitsOf(before) + digest);
  const bytes = new Uint8Array(FORMAT.length + END_DIGITS);
  writeString(bytes, 0, FORMAT + digitsOf(untilMs));
  store.put(BY_DIGEST + digest, bytes);
  store.put(BY_END + digitsOf(untilMs) + digest, NO_BYTES);
}

/** From a full table, those that would end first go too. */
function dropEnded(store: Store, nowMs: number): void {
  const excess = store.count(BY_END, AFTER_ENDS) - MAX_PROLONGED;
  const live = BY_END + digitsOf(nowMs);
  const dropped: string[] = [];
  for (const key of store.keys(BY_END, AFTER_ENDS)) {
    if (key >= live && dropped.length >= excess) break;
    if (dropped.push(key) === 2 * MAX_PROLONGED_AT_ONCE) break;
  }
  for (const key of dropped) {
    store.delete(key);
    store.delete(BY_DIGEST + key.slice(live.length));
  }
}

function digitsOf(timeMs: number): string {
  return timeMs.toString(16).padStart(END_DIGITS, '0');
}
