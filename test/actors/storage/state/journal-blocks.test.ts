import { expect, test } from 'vitest';
import { BLOCK_BYTES, Block, BlockCache } from '../../../../actors/storage/state/journal-blocks.ts';

test('saved blocks count against the cache, and the oldest go', () => {
  const maxBytes = 32 * BLOCK_BYTES;
  const cache = new BlockCache({}, {}, maxBytes);
  const blocks = Array.from({ length: 40 }, (_, first) => {
    const block = new Block(first);
    block.length = BLOCK_BYTES;
    block.contents = { bytes: new Uint8Array(BLOCK_BYTES), offsets: [0, BLOCK_BYTES] };
    cache.addUnsaved(block);
    cache.markSaved(block);
    return block;
  });
  expect(cache.bytes).toBe(maxBytes);
  expect(blocks.findIndex(({ contents }) => contents)).toBe(8);
});
