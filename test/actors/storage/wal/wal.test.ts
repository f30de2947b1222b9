import { deepStrictEqual } from 'node:assert';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { StorageError } from '../../../../actors/storage/errors.ts';
import { fileDisk } from '../../../../actors/storage/file-disk.ts';
import { UNFINISHED_SEGMENT } from '../../../../actors/storage/wal/format.ts';
import { createWal } from '../../../../actors/storage/wal/wal.ts';
import { SPARSE_GROUP_BYTES } from '../../../../actors/storage/wal/writer.ts';
import type { AcceptorRecord } from '../../../../machines/paxos/durable.ts';
import { NOOP } from '../../../../machines/paxos/instance.ts';
import { foundingMembership } from '../../../../machines/paxos/membership.ts';
import { LARGE_BYTES } from '../../../../transport/pieces.ts';
import {
  batch,
  filesOf,
  fold,
  identity,
  logOf,
  open,
  recordOf,
  SEGMENT_BYTES,
} from './fixtures.ts';

test('recovers the last counters and the last instance of each untrimmed slot, in order', () => {
  const membership = foundingMembership(['a:1', 'b:2']);
  const change = { index: 4, ballot: 5, value: { kind: 'membership', membership } } as const;
  const noop = { index: 2, ballot: 9, value: NOOP };
  const { disk } = logOf([
    { promised: 5, lastCommitted: 0, trimmed: 0, instances: [change, batch(1, 9), batch(2, 9)] },
    { promised: 9, lastCommitted: 2, trimmed: 1, instances: [noop, batch(3, 0)] },
  ]);
  disk.crash();
  expect(open(disk).recovered).toEqual({
    promised: 9,
    lastCommitted: 2,
    trimmed: 1,
    instances: [noop, batch(3, 0), change],
  });
});

test('recovers a group whose large batches were written where they lay', () => {
  const sizes = [LARGE_BYTES, 0, LARGE_BYTES + 1, 9, 3, LARGE_BYTES];
  const instances = sizes.map((size, i) => batch(i + 1, size));
  const record = { promised: 5, lastCommitted: 0, trimmed: 0, instances };
  const { disk } = logOf([record]);
  disk.crash();
  deepStrictEqual(open(disk).recovered, record);
});

test('recovered commands own their memory', () => {
  const [{ value }] = open(logOf([recordOf(1, 10)]).disk).recovered.instances;
  expect(value.kind === 'batch' && value.commands.buffer.byteLength).toBe(10);
});

test('a segment is filled with zeros only after small groups, and recovers either way', () => {
  const { disk, settle } = logOf([]);
  const segmentBytes = 4 * SPARSE_GROUP_BYTES;
  const { wal } = open(disk, segmentBytes);
  const write = vi.spyOn(disk, 'write');
  const records: AcceptorRecord[] = [];
  function filledDuring(count: number, bytes: number) {
    write.mockClear();
    for (let i = 0; i < count; i++) {
      records.push(recordOf(records.length + 1, bytes));
      wal.append(records.at(-1), () => {});
      settle();
    }
    const writes = write.mock.calls.filter(([name]) => name === UNFINISHED_SEGMENT);
    return writes.reduce((sum, [, , { length }]) => sum + length, 0);
  }
  expect(filledDuring(9, SPARSE_GROUP_BYTES)).toBeLessThan(SEGMENT_BYTES);
  expect(disk.list().length).toBeGreaterThan(2);
  expect(filledDuring(28, SPARSE_GROUP_BYTES / 4)).toBeGreaterThanOrEqual(segmentBytes);
  disk.crash();
  deepStrictEqual(open(disk).recovered, fold(records));
});

test('an append costs one sync', () => {
  const { disk, wal, settle } = logOf([]);
  const syncs = (['sync', 'syncNow', 'syncFolder', 'syncFolderNow'] as const).map((name) =>
    vi.spyOn(disk, name),
  );
  wal.append(recordOf(1, 10), () => {});
  settle();
  expect(syncs.map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0, 0]);
});

test.each([
  ['trimming follows the writes', (index: number) => recordOf(index, 300, Math.max(0, index - 5))],
  ['only the counters change', (index: number) => ({ ...recordOf(index), instances: [] })],
])('disk use levels off when %s', (_, record) => {
  const { disk, wal, settle } = logOf([]);
  for (let index = 1; index <= 500; index++) {
    wal.append(record(index), () => {});
    settle();
    expect(wal.bytes).toBe(
      Object.values(filesOf(disk)).reduce((sum, { length }) => sum + length, 0),
    );
    expect(wal.bytes).toBeLessThan(5 * SEGMENT_BYTES);
  }
});

test('a failed sync is reported once, and nothing is acknowledged afterwards', () => {
  const { disk, wal, settle, failures } = logOf([]);
  const synced = vi.fn();
  disk.failSyncs = true;
  wal.append(recordOf(1), synced);
  settle();
  disk.failSyncs = false;
  wal.append(recordOf(2), synced);
  settle();
  expect(synced).not.toHaveBeenCalled();
  expect(failures).toEqual([expect.any(StorageError)]);
  expect(String(failures)).toMatch(/sync wal.0+1\.wal: EIO.*Check the disk/);
});

test.each([
  ['a group', 5000, 0, /1\.wal: ENOSPC.*Free some space/],
  ['the next segment', 700, 1, /next\.tmp: ENOSPC.*Free some space/],
])(
  'with no room for %s it stops, reopens while full, and goes on later',
  (_, bytes, kept, message) => {
    const { disk, wal, settle, failures } = logOf([]);
    const synced = vi.fn();
    disk.full = true;
    wal.append(recordOf(1, bytes), synced);
    settle();
    expect(synced).toHaveBeenCalledTimes(kept);
    expect(String(failures)).toMatch(message);

    const again = open(disk);
    expect(again.recovered.instances).toHaveLength(kept);
    disk.full = false;
    again.wal.append(recordOf(2, bytes), () => {});
    settle();
    disk.crash();
    expect(open(disk).recovered.instances).toHaveLength(kept + 1);
  },
);

test('nothing is reported after close', () => {
  const { wal, settle, failures } = logOf([]);
  const synced = vi.fn();
  wal.append(recordOf(1), synced);
  wal.close();
  settle();
  expect(synced).not.toHaveBeenCalled();
  expect(failures).toEqual([]);
});

test('on real files it rolls, trims, takes a record larger than a segment and reopens', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'quorate-wal-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const segmentBytes = 32 * 1024;
  createWal({ disk: fileDisk(dir), identity, segmentBytes });
  const { wal, failures } = open(fileDisk(dir), segmentBytes);
  const records: AcceptorRecord[] = [];
  const append = (bytes: number) => {
    const record = recordOf(records.length + 1, bytes, Math.max(0, records.length - 10));
    records.push(record);
    return new Promise<void>((synced) => wal.append(record, synced));
  };
  while (readdirSync(dir).some((name) => Number.parseInt(name, 10) < 6)) await append(4000);
  await append(3_000_000);
  await append(10);
  wal.close();

  const again = open(fileDisk(dir), segmentBytes);
  again.wal.close();
  deepStrictEqual(again.recovered, fold(records));
  expect(again.droppedTailBytes).toBe(0);
  expect(failures).toEqual([]);
  for (const name of readdirSync(dir)) expect(statSync(join(dir, name)).mode & 0o777).toBe(0o600);
});
