import type { Disk } from '../../../../actors/storage/disk.ts';
import { createWal, openWal } from '../../../../actors/storage/wal/wal.ts';
import { type AcceptorRecord, EMPTY_RECORD } from '../../../../machines/paxos/durable.ts';
import type { Instance } from '../../../../machines/paxos/instance.ts';
import { Dice } from '../../../../runtime/simulator/world/random.ts';
import { VirtualDisk } from '../../../../runtime/simulator/world/virtual-disk.ts';

export const identity = { clusterId: 'cluster-a', id: 1, incarnation: 'first' };
export const SEGMENT_BYTES = 2048;

/** A virtual disk, with the seeded random source and the timers that drive it. */
export function virtualWorld(seed = 1) {
  const { random } = new Dice(seed);
  let now = 0;
  const timers: { at: number; callback: () => void }[] = [];
  const clock = {
    setTimeout: (callback: () => void, delayMs: number) =>
      timers.push({ at: now + delayMs, callback }),
  };
  const step = () => {
    const timer = timers.sort((a, b) => a.at - b.at).shift();
    now = timer?.at ?? now;
    timer?.callback();
    return timer !== undefined;
  };
  const settle = () => {
    while (step());
  };
  return { disk: new VirtualDisk({ clock, random }), random, step, settle };
}

export function batch(index: number, bytes: number, ballot = 2 ** 40): Instance {
  const commands = new Uint8Array(bytes).fill(1 + (index % 255));
  return { index, ballot, value: { kind: 'batch', ballot, origin: 2, id: index, commands } };
}

export function recordOf(index: number, bytes = 300, trimmed = 0): AcceptorRecord {
  return { promised: 2 ** 40, lastCommitted: index - 1, trimmed, instances: [batch(index, bytes)] };
}

/** The model of recovery. */
export function fold(records: readonly AcceptorRecord[]): AcceptorRecord {
  const last = records.at(-1) ?? EMPTY_RECORD;
  const slots: Instance[] = [];
  for (const { instances } of records) for (const each of instances) slots[each.index] = each;
  return { ...last, instances: slots.filter(({ index }) => index > last.trimmed) };
}

export function open(disk: Disk, segmentBytes = SEGMENT_BYTES) {
  const failures: unknown[] = [];
  return { ...openWal({ disk, identity, segmentBytes, fail: (e) => failures.push(e) }), failures };
}

/** A log on a virtual disk with these records synced. */
export function logOf(records: readonly AcceptorRecord[], seed = 1) {
  const world = virtualWorld(seed);
  createWal({ disk: world.disk, identity, segmentBytes: SEGMENT_BYTES });
  const opened = open(world.disk);
  for (const record of records) {
    opened.wal.append(record, () => {});
    world.settle();
  }
  return { ...world, ...opened };
}

export type Files = Record<string, Uint8Array>;

export function filesOf(disk: Disk): Files {
  return Object.fromEntries(
    disk
      .list()
      .sort()
      .map((name) => [name, disk.read(name)]),
  );
}

export function diskWith(files: Files): VirtualDisk {
  const { disk } = virtualWorld();
  for (const [name, bytes] of Object.entries(files)) {
    disk.create(name);
    disk.write(name, 0, bytes);
  }
  return disk;
}
