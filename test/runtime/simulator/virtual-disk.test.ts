import { expect, test, vi } from 'vitest';
import { SECTOR_BYTES } from '../../../runtime/simulator/world/virtual-disk.ts';
import { virtualWorld } from '../../actors/storage/wal/fixtures.ts';

const sectors = (count: number, byte: number) => new Uint8Array(count * SECTOR_BYTES).fill(byte);

/** Every outcome, over many seeds, of a scenario on a synced file of two sectors of ones. */
function outcomes(scenario: (world: ReturnType<typeof virtualWorld>) => unknown): Set<unknown> {
  return new Set(
    Array.from({ length: 300 }, (_, seed) => {
      const world = virtualWorld(seed);
      world.disk.create('a');
      world.disk.write('a', 0, sectors(2, 1));
      world.disk.syncNow('a');
      world.disk.syncFolderNow();
      return scenario(world);
    }),
  );
}

const bytesIn = (bytes: Uint8Array, sector: number) =>
  [...new Set(bytes.subarray(sector * SECTOR_BYTES, (sector + 1) * SECTOR_BYTES))].sort().join('');

test('a power cut keeps, loses or tears each unsynced sector on its own', () => {
  const seen = outcomes(({ disk }) => {
    disk.write('a', 0, sectors(2, 2));
    disk.crash();
    return `${bytesIn(disk.read('a'), 0)} ${bytesIn(disk.read('a'), 1)}`;
  });
  const fates = ['1', '2', '12'];
  expect(seen).toEqual(new Set(fates.flatMap((a) => fates.map((b) => `${a} ${b}`))));
});

test('a sync covers only the writes before it', () => {
  const seen = outcomes(({ disk, settle }) => {
    disk.write('a', 0, Uint8Array.of(2));
    disk.sync('a', () => {});
    disk.write('a', 1, Uint8Array.of(3));
    settle();
    disk.crash();
    return disk.read('a').subarray(0, 3).join('');
  });
  expect(seen).toEqual(new Set(['211', '231']));
});

test('unsynced changes of name may be lost, and a rename is atomic', () => {
  const seen = outcomes(({ disk }) => {
    disk.rename('a', 'b');
    disk.create('c');
    disk.crash();
    return disk.list().sort().join('');
  });
  expect(seen).toEqual(new Set(['a', 'b', 'ac', 'bc']));
});

test('a killed process leaves its writes readable but unsynced, and hears no more', () => {
  const done = vi.fn();
  const seen = outcomes(({ disk, settle }) => {
    disk.write('a', 0, Uint8Array.of(2));
    disk.sync('a', done);
    disk.crashProcess();
    settle();
    const cached = disk.read('a')[0];
    disk.crash();
    return `${cached}${disk.read('a')[0]}`;
  });
  expect(seen).toEqual(new Set(['21', '22']));
  expect(done).not.toHaveBeenCalled();
});

test('a later sync does not make up for a failed one', () => {
  const seen = outcomes(({ disk }) => {
    disk.write('a', 0, Uint8Array.of(2));
    disk.failSyncs = true;
    expect(() => disk.syncNow('a')).toThrow('EIO');
    disk.failSyncs = false;
    disk.syncNow('a');
    disk.crash();
    return disk.read('a')[0];
  });
  expect(seen).toEqual(new Set([1, 2]));
});
