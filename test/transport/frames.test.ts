import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { FrameReader, joinFrames } from '../../transport/frames.ts';
import { MalformedError } from '../../transport/malformed-error.ts';

const cuts = fc.array(fc.nat(30), { minLength: 1 });

/** The payloads in hex, then `refused` if the reader gave up. */
function read(stream: Uint8Array, sizes: number[], limit: number) {
  const found: string[] = [];
  const reader = new FrameReader(limit, (frame) => found.push(Buffer.from(frame).toString('hex')));
  try {
    let offset = 0;
    for (const size of sizes) {
      reader.push(stream.subarray(offset, offset + size));
      offset += size;
    }
    reader.push(stream.subarray(offset));
  } catch (error) {
    expect(error).toBeInstanceOf(MalformedError);
    found.push('refused');
  }
  return found;
}

it('puts a big-endian length before each payload', () => {
  expect(joinFrames([Uint8Array.of(7, 8), Uint8Array.of()]).toString('hex')).toBe(
    '00000002070800000000',
  );
});

it('finds the same frames however the stream is cut', () => {
  fc.assert(
    fc.property(fc.array(fc.uint8Array({ maxLength: 300 })), cuts, (payloads, sizes) => {
      const expected = payloads.map((payload) => Buffer.from(payload).toString('hex'));
      expect(read(joinFrames(payloads), sizes, 300)).toEqual(expected);
    }),
    { seed: 1, numRuns: 300 },
  );
});

it('reads arbitrary bytes alike, whole or in pieces', () => {
  const noise = fc.array(fc.constantFrom(0, 0, 0, 0, 0, 0, 1, 3, 255), { size: 'medium' });
  fc.assert(
    fc.property(noise, cuts, (bytes, sizes) => {
      const stream = Uint8Array.from(bytes);
      expect(read(stream, sizes, 300)).toEqual(read(stream, [], 300));
    }),
    { seed: 2, numRuns: 300 },
  );
});

it('refuses a frame over the limit from its header alone, and for good', () => {
  expect(read(joinFrames([new Uint8Array(2), new Uint8Array(3)]), [], 2)).toEqual([
    '0000',
    'refused',
  ]);
  const reader = new FrameReader(100, () => expect.unreachable());
  expect(() => reader.push(Uint8Array.of(255, 255, 255, 255))).toThrow(/4294967295 bytes/);
  expect(() => reader.push(joinFrames([Uint8Array.of(1)]))).toThrow(MalformedError);
});

it('applies a new limit to the next frame of the same chunk', () => {
  const lengths: number[] = [];
  const reader = new FrameReader(1, (payload) => {
    lengths.push(payload.length);
    reader.maxFrameBytes = 9;
  });
  reader.push(joinFrames([new Uint8Array(1), new Uint8Array(9)]));
  expect(lengths).toEqual([1, 9]);
});

it('allocates once for a frame that trickles in', () => {
  const stream = joinFrames([new Uint8Array(5000)]);
  const onFrame = vi.fn();
  const reader = new FrameReader(5000, onFrame);
  const allocate = vi.spyOn(Buffer, 'allocUnsafe');
  for (const byte of stream) reader.push(Uint8Array.of(byte));
  const allocations = [...allocate.mock.calls];
  allocate.mockRestore();
  expect(allocations).toEqual([[5000]]);
  expect(onFrame).toHaveBeenCalledOnce();
});
