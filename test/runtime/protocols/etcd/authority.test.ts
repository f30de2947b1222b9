import { expect, test } from 'vitest';
import { AuthorityBlanker } from '../../../../runtime/protocols/etcd/grpc/blank-authority.ts';
import { FRAME, frameOf, PREFACE } from '../../../../runtime/protocols/etcd/grpc/http2-frames.ts';

const AUTHORITY = 0x41;
const HUFFMAN = 0x80;

function needsBlanking(coding, value) {
  const rest = value.length - 127;
  const length = rest < 0 ? [coding | value.length] : [coding | 127, 128 | (rest % 128), rest >> 7];
  const headers = frameOf(FRAME.headers, Buffer.from([AUTHORITY, ...length, ...value]));
  const blanker = new AuthorityBlanker();
  blanker.push(Buffer.concat([Buffer.from(PREFACE), headers]));
  return blanker.isNeeded;
}

test('only an authority that could be a host is spared the blanking', () => {
  expect(needsBlanking(0, Buffer.from('db-1.example:2379'))).toBe(false);
  // Zeros are the code of the digit 0.
  expect(needsBlanking(HUFFMAN, Buffer.alloc(5))).toBe(false);
  expect(needsBlanking(0, Buffer.from('http://db-1:2379'))).toBe(true);
  expect(needsBlanking(HUFFMAN, Buffer.alloc(200, 0xff))).toBe(true);
  expect(needsBlanking(HUFFMAN, Buffer.alloc(16_000))).toBe(true);
  expect(needsBlanking(HUFFMAN, Buffer.alloc(16_000, 0xff))).toBe(true);
});
