import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import * as usual from '../../transport/codec.ts';

// This build of the decoder is a separate copy, which never has the native addon.
vi.resetModules();
vi.doMock('cbor-x', async (original) => ({
  ...(await original()),
  Decoder: (await import('cbor-x/decode-no-eval')).Decoder,
  isNativeAccelerationEnabled: false,
}));
const bare = await import('../../transport/codec.ts');

const unit = fc.constantFrom('a', 'a'.repeat(20), '\ufeff', 'é', '😀', '\ud800', '\udfff', '\0');
const text = fc.string({ unit, maxLength: 12 });
const bytes = text.map((each) => Buffer.from(each));
const item = fc.oneof(
  text,
  bytes,
  fc.double(),
  fc.dictionary(text, fc.array(text, { maxLength: 3 })),
);

test('a leading mark is kept at every length, with the addon and without', () => {
  for (const length of [...Array(300).keys(), 65_532, 65_533, 70_000]) {
    const name = `\ufeff${'r'.repeat(length)}`;
    const value = { [name]: [name, `\ufeff${name}`], bytes: Buffer.from(name.slice(0, 70)) };
    for (const codec of [usual, bare]) expect(codec.decode(usual.encode(value))).toEqual(value);
  }
});

test('any text reads alike with the addon and without', () => {
  fc.assert(
    fc.property(fc.array(item), (items) => {
      const sequence = Buffer.concat(items.map((each) => Buffer.from(usual.encode(each))));
      expect(bare.decodeSequence(sequence)).toEqual(usual.decodeSequence(sequence));
    }),
  );
});

test('so does text that is not UTF-8', () => {
  const byte = fc.constantFrom(
    0x61,
    0x80,
    0x9f,
    0xa0,
    0xbb,
    0xbf,
    0xc0,
    0xc2,
    0xe0,
    0xed,
    0xef,
    0xf0,
    0xf4,
  );
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 130, size: 'max' }), (content) => {
      const cbor = Buffer.from([0x78, content.length, ...content]);
      expect(bare.decode(cbor)).toBe(usual.decode(cbor));
    }),
    { numRuns: 1000 },
  );
});
