import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decode, decodeSequence, decodeUntrusted, encode } from '../../transport/codec.ts';
import { MalformedError } from '../../transport/malformed-error.ts';
import { MAX_DEPTH, MAX_ITEMS } from '../../transport/plain-cbor.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

const { data } = fc.letrec((tie) => ({
  data: fc.oneof(
    { maxDepth: 4 },
    fc.maxSafeInteger(),
    fc.boolean(),
    fc.constant(null),
    fc.string({ unit: 'grapheme' }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.array(tie('data'), { maxLength: 4 }),
    fc.dictionary(
      fc.string().filter((key) => key !== '__proto__'),
      tie('data'),
      { maxKeys: 4, noNullPrototype: true },
    ),
  ),
}));

it('round-trips plain data', () => {
  fc.assert(
    fc.property(data, (value) => {
      expect(decode(encode(value))).toEqual(value);
      expect(decodeUntrusted(encode(value))).toEqual(value);
    }),
    { seed: 1, numRuns: 200 },
  );
});

it.each([2 ** 32 - 1, 2 ** 32, 2 ** 32 + 1, Number.MAX_SAFE_INTEGER])('keeps %d a number', (n) => {
  expect(decodeUntrusted(encode(n))).toBe(n);
});

it('writes standard CBOR with no tags', () => {
  const value = { a: Uint8Array.of(1), b: [Buffer.of(2), 2 ** 32, true] };
  expect(Buffer.from(encode(value))).toEqual(
    hex('b90002 6161 4101 6162 83 4102 fb41f0000000000000 f5'),
  );
});

it.each([
  ['a Buffer', (length: number) => Buffer.alloc(length)],
  ['a Uint8Array', (length: number) => new Uint8Array(length)],
  ['shared memory', (length: number) => new Uint8Array(new SharedArrayBuffer(length + 3), 3)],
  ['a shared Buffer', (length: number) => Buffer.from(new SharedArrayBuffer(length))],
])('copies byte strings out of %s', (_, allocate) => {
  const text = 'é'.repeat(200);
  const encoded = encode({ text, bytes: Uint8Array.of(1, 2, 3) });
  for (const read of [decode, decodeUntrusted]) {
    const input = allocate(encoded.length);
    input.set(encoded);
    const result = read(input) as { text: string; bytes: Uint8Array };
    input.fill(0);
    expect([result.text, ...result.bytes]).toEqual([text, 1, 2, 3]);
    expect(result.bytes.buffer).toBeInstanceOf(ArrayBuffer);
  }
});

it('does not write over an earlier result', () => {
  const first = encode('first');
  for (let i = 0; i < 100; i++) encode(new Uint8Array(1000));
  expect(decode(first)).toBe('first');
});

it('decodes a sequence', () => {
  expect(decodeSequence(hex('01 6161'))).toEqual([1, 'a']);
  expect(decodeSequence(hex(''))).toEqual([]);
});

it('decodes a sequence that is not plain, as a log may hold', () => {
  const deep = JSON.parse(`${'['.repeat(2 * MAX_DEPTH)}${']'.repeat(2 * MAX_DEPTH)}`);
  for (const odd of [new Date(0), 2n ** 70n, new Set([1]), '\ufeffmark', deep]) {
    const items = [{ op: 'put' }, odd, 'last'];
    expect(decodeSequence(Buffer.concat(items.map(encode)))).toEqual(items);
  }
});

describe('plain CBOR reads as it does in cbor-x', () => {
  const expectSame = (bytes) => expect(decodeUntrusted(bytes)).toStrictEqual(decode(bytes));

  it('for every half float', () => {
    const all = Buffer.alloc(5 + 3 * 2 ** 16, 0xf9);
    hex('9a 00010000').copy(all);
    for (let bits = 0; bits < 2 ** 16; bits++) all.writeUInt16BE(bits, 6 + 3 * bits);
    const expected = decode(all);
    const differing = decodeUntrusted(all).filter((x, bits) => !Object.is(x, expected[bits]));
    expect(differing).toEqual([]);
  });

  it('for every head that it takes, as a value and as a key', () => {
    let accepted = 0;
    for (let head = 0; head < 256; head++) {
      const info = head & 31;
      const width = info < 24 ? 0 : 2 ** Math.min(info - 24, 3);
      const fills = width ? [0, 0x14, 0x17, 0x7f, 0x80, 0xff] : [0];
      const heads = fills.map((fill) => Buffer.of(head, ...Array(width).fill(fill)));
      // Strings, arrays and maps get as many ones as they say that they hold.
      const ones = [0, 0, 1, 1, 1, 2, 0, 0][head >> 5];
      const items = heads.map((each) =>
        Buffer.concat([each, Buffer.alloc(ones * (width ? each.at(-1) : info), 1)]),
      );
      if (width)
        items.push(Buffer.of(head, ...Array(width - 1).fill(0), ...Array(ones + 1).fill(1)));
      for (const bytes of items.flatMap((item) => [item, Buffer.of(0xa1, ...item, 0)])) {
        const ours = attempt(decodeUntrusted, bytes);
        if (!ours) continue;
        accepted++;
        if (!isDeepStrictEqual(ours, attempt(decode, bytes))) expect.fail(bytes.toString('hex'));
      }
    }
    expect(accepted).toBeGreaterThan(400);
  });

  it('for short texts that share a hash, or whose characters are the bytes of another', () => {
    for (const text of ['Aa', 'BB', 'Aa', '', 'Ã©', 'é', 'Ã©'])
      expectSame(encode({ [text]: text }));
    const letters = Array.from({ length: 5000 }, (_, n) => n.toString(36));
    expectSame(encode([...letters, ...letters]));
    expect(decodeUntrusted(hex('62 c3a9'))).toBe('é');
    expect(() => decodeUntrusted(hex('61 e9'))).toThrow(/UTF-8/);
  });

  function attempt(read, bytes) {
    try {
      return { item: read(bytes) };
    } catch {
      return undefined;
    }
  }
});

describe('untrusted input', () => {
  it.each([
    ['nothing', '', /cut short/],
    ['a huge array', '9b ffffffffffffffff', /cut short/],
    ['a huge map', 'ba ffffffff 00', /cut short/],
    ['a huge byte string', '5a ffffffff 00', /cut short/],
    ['a huge text', '7b 0000000100000000', /cut short/],
    ['deep nesting', `${'81'.repeat(MAX_DEPTH + 1)}00`, /nests/],
    ['a flood of empty maps', `9a 00100000 ${'a0'.repeat(MAX_ITEMS)}`, /items/],
    ['an indefinite array', '9f 01 ff', /indefinite/],
    ['a big integer', 'c2 42 0101', /tag/],
    ['a regular expression', 'd81b 82 66526567457870 6161', /tag/],
    ['a cycle', 'd81c 81 d81d 00', /tag/],
    ['a record definition', 'd9dfff 83 19e000 81 6161 01', /tag/],
    ['the key __proto__', 'a1 69 5f5f70726f746f5f5f a0', /__proto__/],
    ['a map as a key', 'a1 a0 00', /key/],
    ['a packed reference', 'e0', /simple value/],
    ['trailing bytes', '00 00', /followed/],
  ])('refuses %s', (_, input, reason) => {
    expect(() => decodeUntrusted(hex(input))).toThrow(MalformedError);
    expect(() => decodeUntrusted(hex(input))).toThrow(reason);
  });

  it('allows __proto__ as a value, and nesting up to the limit', () => {
    expect(decodeUntrusted(encode({ key: '__proto__' }))).toEqual({ key: '__proto__' });
    expect(decodeUntrusted(hex(`${'81'.repeat(MAX_DEPTH)}00`))).toBeInstanceOf(Array);
  });

  it('decodes or refuses damaged input, and the next input is unharmed', () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    fc.assert(
      fc.property(data, damage, (value, edits) => {
        const bytes = Buffer.from(encode([value]));
        for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
        try {
          expect(decodeUntrusted(bytes)).toEqual(decode(bytes));
        } catch (error) {
          expect(error).toBeInstanceOf(MalformedError);
        }
        expect(decode(encode(value))).toEqual(value);
      }),
      { seed: 2, numRuns: 500 },
    );
  });
});
