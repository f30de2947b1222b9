import { deepStrictEqual } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Disk } from '../../../../actors/storage/disk.ts';
import { StorageError } from '../../../../actors/storage/errors.ts';
import { createWal } from '../../../../actors/storage/wal/wal.ts';
import { type AcceptorRecord, EMPTY_RECORD } from '../../../../machines/paxos/durable.ts';
import {
  batch,
  fold,
  identity,
  logOf,
  open,
  recordOf,
  SEGMENT_BYTES,
  virtualWorld,
} from './fixtures.ts';

/** The disk as seen by a process that dies after so many calls. */
function dyingAfter(calls: number, disk: Disk): Disk {
  let left = calls;
  return new Proxy(disk, {
    get(_, key: keyof Disk) {
      const member = disk[key];
      if (typeof member !== 'function') return member;
      return (...args: unknown[]) => {
        if (key !== 'close' && left-- <= 0) throw Object.assign(new Error('died'), { code: 'EIO' });
        return Reflect.apply(member, disk, args);
      };
    },
  });
}

function orStorageError<Result>(step: () => Result): Result | undefined {
  try {
    return step();
  } catch (error) {
    if (error instanceof StorageError) return undefined;
    throw error;
  }
}

function liveThroughCrashes(seed: number) {
  const { disk, random, step } = virtualWorld(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  let state = EMPTY_RECORD;
  let inFlight: AcceptorRecord | undefined;
  let top = 0;

  const nextRecord = (): AcceptorRecord => {
    const promised = state.promised + 1;
    const trimmed = state.trimmed + (below(3) === 0 ? below(top - state.trimmed + 1) : 0);
    const instances = Array.from({ length: below(3) }, () => {
      const index = below(4) === 0 ? 1 + below(top) : ++top;
      return batch(index, below(below(12) === 0 ? 3 * SEGMENT_BYTES : 400), promised);
    });
    return { promised, lastCommitted: trimmed, trimmed, instances };
  };

  const live = (view: Disk) => {
    const { wal, recovered, failures } = open(view);
    // The one unacknowledged group may be there, whole. Once recovered, it must stay.
    if (inFlight && !isDeepStrictEqual(recovered, state)) state = fold([state, inFlight]);
    deepStrictEqual(recovered, state);
    inFlight = undefined;
    for (let steps = below(3) * below(20); steps > 0; steps--) {
      if (below(60) === 0) disk.full = true;
      if (below(40) === 0) disk.failSyncs = true;
      if (inFlight !== undefined || below(4) === 0) {
        step();
        continue;
      }
      const record = nextRecord();
      inFlight = record;
      wal.append(record, () => {
        deepStrictEqual(failures, []);
        state = fold([state, record]);
        inFlight = undefined;
      });
    }
    expect(failures.length).toBeLessThan(2);
    for (const failure of failures) expect(failure).toBeInstanceOf(StorageError);
  };

  createWal({ disk, identity, segmentBytes: SEGMENT_BYTES });
  for (let life = 0; life < 20; life++) {
    if (below(3) === 0) orStorageError(() => live(dyingAfter(below(30), disk)));
    else live(disk);
    if (below(2) === 0) disk.crash();
    else disk.crashProcess();
    disk.full = false;
    disk.failSyncs = false;
  }
  live(disk);
}

test('what was acknowledged or recovered survives any mix of crashes and disk faults', () => {
  fc.assert(fc.property(fc.noBias(fc.noShrink(fc.nat())), liveThroughCrashes), {
    seed: 1,
    numRuns: 300,
  });
});

test('a crash at any step of a first start needs no help', () => {
  const segmentBytes = SEGMENT_BYTES;
  for (let seed = 0; seed < 200; seed++) {
    const { disk } = virtualWorld(seed);
    const view = dyingAfter(seed % 9, disk);
    orStorageError(() => createWal({ disk: view, identity, segmentBytes }));
    if (seed % 4 === 0) disk.crashProcess();
    else disk.crash();
    createWal({ disk, identity, segmentBytes });
    disk.crash();
    expect(open(disk).recovered).toEqual(EMPTY_RECORD);
  }
});

test('a failed sync, a restart and a power cut cannot tear both seals', () => {
  const records = [recordOf(1, 10), recordOf(2, 10)];
  for (let seed = 0; seed < 1000; seed++) {
    const { disk, wal, settle } = logOf(records.slice(0, 1), seed);
    disk.failSyncs = true;
    wal.append(records[1], () => {});
    settle();
    disk.failSyncs = false;
    open(disk);
    disk.crash();
    deepStrictEqual(open(disk).recovered, fold(records));
  }
});
