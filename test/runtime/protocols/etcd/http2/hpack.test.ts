/** The numbers are sections of RFC 7541. */
import { expect, test } from 'vitest';
import { encodeHeaders, HeaderDecoder } from '../../../../../runtime/protocols/etcd/http2/hpack.ts';

function decode(hex, decoder = new HeaderDecoder()) {
  const bytes = Buffer.from(hex.replaceAll(' ', ''), 'hex');
  return decoder
    .decode(bytes, 0, bytes.length, Infinity)
    .map(({ name, value }) => `${name} ${value}`);
}

test('C.4: requests with Huffman coding share a table', () => {
  const decoder = new HeaderDecoder();
  const first = [':method GET', ':scheme http', ':path /', ':authority www.example.com'];
  expect(decode('828684 418c f1e3c2e5f23a6ba0ab90f4ff', decoder)).toEqual(first);
  expect(decode('828684be 5886 a8eb10649cbf', decoder)).toEqual([
    ...first,
    'cache-control no-cache',
  ]);
  expect(decode('8785bf 4088 25a849e95ba97d7f 89 25a849e95bb8e8b4bf', decoder)).toEqual([
    ':scheme https',
    ':path /index.html',
    first[3],
    'custom-key custom-value',
  ]);
});

test('4.3, 4.4: the oldest entries make way, even one that gives the new entry its name', () => {
  const decoder = new HeaderDecoder();
  // There is room for two entries of 34 bytes.
  expect(decode('3f25 40 0161 0131 40 0162 0132 7f00 0133 be bf', decoder).slice(3)).toEqual([
    'a 3',
    'b 2',
  ]);
  expect(() => decode('c0', decoder)).toThrow('no entry 64');
  expect(decode('3f03 3f25 be', decoder)).toEqual(['a 3']);
  expect(() => decode('bf', decoder)).toThrow('no entry 63');
  expect(decode(`40 0161 40${'78'.repeat(64)}`, decoder)).toHaveLength(1);
  expect(() => decode('be', decoder)).toThrow('no entry 62');
});

test('6.2.2, 6.2.3: some literals are not kept', () => {
  expect(decode('04 0178 10 0161 0162 bd')).toEqual([':path x', 'a b', 'www-authenticate ']);
  expect(() => decode('04 0178 10 0161 0162 be')).toThrow('no entry 62');
});

test.each([
  ['4.2', '82 20', 'after a field'],
  ['5.1', 'ff ffffffff7f', 'too long'],
  ['5.1', 'ff 80', 'within a field'],
  ['5.2', '04 05 6162', 'within a string'],
  ['5.2', '04 82 1fff', 'within a Huffman code'],
  ['5.2', '04 81 18', 'within a Huffman code'],
  ['5.2', '04 84 ffffffff', 'end-of-string'],
  ['6.1', '80', 'no entry 0'],
  ['6.2', '7e 00', 'no entry 62'],
  ['6.3', '3f e21f', 'over 4096'],
])('%s: %s is refused', (_, hex, reason) => {
  expect(() => decode(hex)).toThrow(reason);
});

test('what is encoded is decoded, at every length of an integer', () => {
  for (const length of [0, 126, 127, 128, 254, 255, 16_511]) {
    const value = 'v'.repeat(length);
    const block = encodeHeaders({ ':status': '200', 'content-type': value, other: value });
    expect(decode(block.toString('hex'))).toEqual([
      ':status 200',
      `content-type ${value}`,
      `other ${value}`,
    ]);
  }
});
