import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeInPieces } from '../../transport/cbor-pieces.ts';
import { decode, decodeUntrusted, encode } from '../../transport/codec.ts';
import { coalesce, LARGE_BYTES, sliceOf } from '../../transport/pieces.ts';

const bytesOf = (length, seed = 0) => Buffer.alloc(length, Uint8Array.of(seed, 1, 2, 3, 4, 5, 6));
const lengths = fc.constantFrom(0, 1, 9, LARGE_BYTES - 1, LARGE_BYTES, LARGE_BYTES + 5);
const anyPieces = fc.array(lengths, { maxLength: 6 }).map((all) => all.map(bytesOf));
const isSame = (pieces, bytes) => Buffer.concat(pieces).equals(bytes);

test('a slice has the bytes that a slice of the whole would', () => {
  const offset = fc.nat(3 * LARGE_BYTES);
  fc.assert(
    fc.property(anyPieces, offset, offset, (pieces, start, length) =>
      isSame(
        sliceOf(pieces, start, start + length),
        Buffer.concat(pieces).subarray(start, start + length),
      ),
    ),
  );
});

test('coalescing keeps the bytes, copies no large piece and leaves no empty one', () => {
  fc.assert(
    fc.property(anyPieces, (pieces) => {
      const joined = coalesce(pieces);
      const large = pieces.filter(({ length }) => length >= LARGE_BYTES);
      expect(isSame(joined, Buffer.concat(pieces))).toBe(true);
      expect(large.every((piece) => joined.includes(piece))).toBe(true);
      expect(joined.length).toBeLessThanOrEqual(2 * large.length + 1);
      expect(joined.some(({ length }) => length === 0)).toBe(false);
    }),
  );
});

test.each([LARGE_BYTES, 2 ** 16 - 1, 2 ** 16])(
  '%i bytes that come last are not copied',
  (length) => {
    const commands = bytesOf(length);
    const message = [1, { type: 'accept', first: bytesOf(3), value: { id: 2 ** 52, commands } }];
    const pieces = encodeInPieces(message);
    expect(pieces.at(-1)).toBe(commands);
    for (const read of [decode, decodeUntrusted]) {
      expect(isSame([encode(read(Buffer.concat(pieces)))], encode(message))).toBe(true);
    }
  },
);

test('any other value is encoded as usual', () => {
  const large = bytesOf(LARGE_BYTES);
  for (const value of [{ large, last: true }, [large, []], [large, {}], [bytesOf(5)], null]) {
    expect(isSame(encodeInPieces(value), encode(value))).toBe(true);
  }
});
