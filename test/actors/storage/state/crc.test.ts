import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hashBytes } from '../../../../actors/storage/state/checksum.ts';
import { crcOfUint32, reseed } from '../../../../actors/storage/state/crc.ts';
import { MAX_ITEM_BYTES } from '../../../../actors/storage/state/snapshot-format.ts';
import { bytesOf } from './fixtures.ts';

const ALL = bytesOf(MAX_ITEM_BYTES + 4, 7);

test('a CRC moves to another seed as if the bytes had been summed again', () => {
  const edges = fc.constantFrom(0, 1, 1023, 1024, 1025, 2048, 65_536, ALL.length);
  const length = fc.oneof({ weight: 9, arbitrary: fc.nat(300_000) }, edges);
  const property = fc.property(length, fc.integer(), fc.integer(), (length, from, to) => {
    const bytes = ALL.subarray(0, length);
    expect(reseed(hashBytes(from, bytes), length, from, to)).toBe(hashBytes(to, bytes));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a number is summed as its four bytes are', () => {
  const property = fc.property(fc.integer(), fc.nat(2 ** 32 - 1), (seed, value) => {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32LE(value);
    expect(crcOfUint32(seed, value)).toBe(crc32(bytes, seed >>> 0) | 0);
  });
  fc.assert(property, { seed: 2 });
});
