import { expect, test } from 'vitest';
import { BLOCK_BYTES, Block, BlockCache } from '../../../../actors/storage/state/journal-blocks.ts';

test.each([
  [32, 32],
  [2000, 512],
])('a cache of %i blocks keeps the latest %i that are saved', (size, kept) => {
  const cache = new BlockCache({}, {}, size * BLOCK_BYTES);
  const blocks = Array.from({ length: kept + 8 }, (_, first) => {
    const block = new Block(first);
    block.length = BLOCK_BYTES;
    block.contents = { bytes: new Uint8Array(BLOCK_BYTES), offsets: [0, BLOCK_BYTES] };
    cache.addUnsaved(block);
    cache.markSaved(block);
    return block;
  });
  expect(cache.bytes).toBe(kept * BLOCK_BYTES);
  expect(blocks.findIndex(({ contents }) => contents)).toBe(8);
});
