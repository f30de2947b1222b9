/**
 * The acceptor's log (paper, appendix B). An instance's state follows from its slot:
 *
 *     trimmed  |  executed  |  committed  |  in progress, perhaps with holes
 *           trimmed    lastExecuted   lastCommitted                    lastIndex
 */

import { invariant } from '../invariant.ts';
import { type Instance, isSameValue, sizeOf } from './instance.ts';
import {
  instanceAt,
  instancesIn,
  NO_SLOTS,
  type Slots,
  withInstances,
  withoutThrough,
} from './slots.ts';

export interface Log {
  readonly slots: Slots;
  readonly trimmed: number;
  /** Counts only what the store has saved, since only that lets the log be trimmed. */
  readonly lastExecuted: number;
  readonly lastCommitted: number;
  readonly lastIndex: number;
  readonly bytes: number;
  /** The bytes that are committed and not yet executed. */
  readonly committedBytes: number;
}

export function emptyLog(trimmed = 0): Log {
  return {
    slots: NO_SLOTS,
    trimmed,
    lastExecuted: trimmed,
    lastCommitted: trimmed,
    lastIndex: trimmed,
    bytes: 0,
    committedBytes: 0,
  };
}

/** Stores instances for distinct slots, none of them committed here yet. */
export function append(log: Log, instances: readonly Instance[]): Log {
  let { bytes, lastIndex } = log;
  for (const instance of instances) {
    invariant(instance.index > log.lastCommitted, 'a committed instance is never replaced');
    const old = instanceAt(log.slots, instance.index);
    if (old?.ballot === instance.ballot) {
      invariant(isSameValue(old.value, instance.value), 'a ballot has one value for a slot');
    }
    bytes += sizeOf(instance) - (old ? sizeOf(old) : 0);
    lastIndex = Math.max(lastIndex, instance.index);
  }
  return { ...log, slots: withInstances(log.slots, instances), bytes, lastIndex };
}

/** How far, up to `last`, the instances after the committed ones all pass the test. */
export function reach(log: Log, last: number, test: (instance: Instance) => boolean): number {
  let index = log.lastCommitted;
  while (index < last) {
    const next = instanceAt(log.slots, index + 1);
    if (!next || !test(next)) break;
    index++;
  }
  return index;
}

/** The instances in slots `first` to `last`, every one of which must be there. */
export function run(log: Log, first: number, last: number): Instance[] {
  const instances: Instance[] = [];
  for (let index = first; index <= last; index++) {
    const instance = instanceAt(log.slots, index);
    invariant(instance, 'the committed part of the log has no hole');
    instances.push(instance);
  }
  return instances;
}

export function commit(log: Log, last: number): Log {
  if (last <= log.lastCommitted) return log;
  const committedBytes = log.committedBytes + bytesOf(run(log, log.lastCommitted + 1, last));
  return { ...log, lastCommitted: last, committedBytes };
}

export function markExecuted(log: Log, last: number): Log {
  if (last <= log.lastExecuted) return log;
  invariant(last <= log.lastCommitted, 'only committed instances are executed');
  const committedBytes = log.committedBytes - bytesOf(run(log, log.lastExecuted + 1, last));
  return { ...log, lastExecuted: last, committedBytes };
}

export function trim(log: Log, last: number): Log {
  if (last <= log.trimmed) return log;
  invariant(last <= log.lastExecuted, 'only executed instances are trimmed');
  const bytes = log.bytes - bytesOf(run(log, log.trimmed + 1, last));
  return { ...log, slots: withoutThrough(log.slots, last), trimmed: last, bytes };
}

/** Jumps over slots that a checkpoint covers but this log never committed. */
export function skipTo(log: Log, last: number): Log {
  invariant(last > log.lastCommitted, 'a jump goes forwards');
  return append(emptyLog(last), [...instancesIn(log.slots, last + 1)]);
}

export function bytesOf(instances: readonly Pick<Instance, 'value'>[]): number {
  return instances.reduce((bytes, instance) => bytes + sizeOf(instance), 0);
}

/** The size of a Promise or a Learn. A link of version 1 cannot send a heartbeat in the middle of one. */
export const PAGE_BYTES = 256 * 1024;

/** The first instances in slots `first` to `last`: at least one, and about `maxBytes` of them. */
export function page(
  log: Log,
  first: number,
  last: number,
  maxBytes: number,
): { instances: Instance[]; more: boolean } {
  const instances: Instance[] = [];
  let bytes = 0;
  for (const instance of instancesIn(log.slots, first, last)) {
    if (bytes >= maxBytes) return { instances, more: true };
    instances.push(instance);
    bytes += sizeOf(instance);
  }
  return { instances, more: false };
}

/**
 * The paper's four invariants. The functions above each assert their share of them; this walks
 * the whole log, and runs after recovery and in the checkers.
 */
export function checkLog(log: Log): void {
  const all = [...instancesIn(log.slots, 0)];
  invariant(log.trimmed <= log.lastExecuted, 'i1: nothing is trimmed before it is executed');
  invariant(
    all.filter(({ index }) => index <= log.lastCommitted).length >= log.lastCommitted - log.trimmed,
    'i2: every slot from the trim point to the last committed one holds an instance',
  );
  invariant(log.lastExecuted <= log.lastCommitted, 'i3: nothing in progress is executed');
  invariant(
    all.every(({ index }) => index > log.trimmed),
    'i4: no instance is kept at or below the trim point',
  );
  invariant(log.lastIndex === (all.at(-1)?.index ?? log.trimmed), 'lastIndex ends the log');
  invariant(log.bytes === bytesOf(all), 'the log knows its size');
}
