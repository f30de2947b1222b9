import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Entry, ValueCache } from '../../../../actors/storage/state/value-cache.ts';

const PAGE_BYTES = 64 * 1024;

const spill = {
  write(bytes) {
    const copy = bytes.slice();
    return () => copy;
  },
};

function write(cache, entry, length, fill, save) {
  entry.save = save;
  cache.write(entry, new Uint8Array(length).fill(fill));
  cache.tidy();
}

test('an unsaved value is never dropped, and no view changes, as pages fill, thin and go', () => {
  const put = fc.tuple(fc.nat(39), fc.constantFrom(0, 100, 120, 3000, 8000, 8000, 9000));
  const rounds = fc.array(fc.array(put, { maxLength: 60, size: 'max' }), { maxLength: 8 });
  const property = fc.property(rounds, fc.constantFrom(0, 1, 2, 3, 4, 8, 100), (rounds, pages) => {
    const cache = new ValueCache(pages * PAGE_BYTES, spill);
    const entries = Array.from({ length: 40 }, (_, key) => new Entry(`key ${key}`, 0));
    const fills = new Map();
    const views = [];
    for (const [round, puts] of rounds.entries()) {
      for (const [key, length] of puts) {
        const fill = (views.length % 255) + 1;
        write(cache, entries[key], length, fill, round + 1);
        fills.set(entries[key], fill);
        views.push([cache.read(entries[key]), length, fill]);
      }
      // The last round's save is still in flight.
      cache.markSaved(round);
      expect(cache.savedBytes).toBeLessThanOrEqual(pages * PAGE_BYTES);
      for (const [entry, fill] of fills) {
        const view = cache.read(entry);
        if (view || entry.save > round) views.push([view, entry.length, fill]);
      }
    }
    return views.every(([view, length, fill]) => Buffer.alloc(length, fill).equals(view));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('values that last do not keep the pages of those that were replaced', () => {
  const cache = new ValueCache(Infinity, spill);
  const hot = new Entry('hot', 0);
  const cold = Array.from({ length: 500 }, (_, key) => new Entry(`key ${key}`, 0));
  for (const entry of cold) {
    write(cache, entry, 500, 1, 1);
    for (let i = 0; i < 20; i++) write(cache, hot, 2000 + 100 * (i % 2), 2, 1);
  }
  cache.markSaved(1);
  expect(cold.every((entry) => cache.read(entry)?.[499] === 1)).toBe(true);
  expect(cache.savedBytes).toBeLessThanOrEqual(2 * 500 * 512 + 2 * PAGE_BYTES);
});

test('values of about the same length take no new page, until the cache is nearly full', () => {
  const cache = new ValueCache(16 * PAGE_BYTES, spill);
  const hot = new Entry('hot', 0);
  write(cache, hot, 500, 1, 1);
  const { page } = hot;
  for (let i = 0; i < 1000; i++) write(cache, hot, 490 + (i % 20), 2, 1);
  expect([hot.page === page, hot.offset]).toEqual([true, 0]);
  for (let key = 0; key < 15; key++) write(cache, new Entry(`key ${key}`, 0), 60_000, 3, 1);
  write(cache, hot, 500, 4, 1);
  expect(hot.offset).toBe(512);
});

test('a head is the same array wherever it moves, until it is replaced', () => {
  const cache = new ValueCache(Infinity, spill);
  const [head, hot] = [new Entry('ah', 0), new Entry('hot', 0)];
  write(cache, head, 50, 1, 1);
  const { page } = head;
  const before = cache.read(head);
  for (let i = 0; i < 100; i++) write(cache, hot, 2000 + 100 * (i % 2), 2, 1);
  expect(head.page).not.toBe(page);
  expect(cache.read(head)).toBe(before);
  write(cache, head, 50, 1, 1);
  expect(cache.read(head)).not.toBe(before);
});

test('a cache is full only once it has no room for a page', () => {
  const cache = new ValueCache(PAGE_BYTES, spill);
  expect(cache.isFull).toBe(false);
  write(cache, new Entry('key', 0), 1, 1, 1);
  expect(cache.isFull).toBe(true);
});

test('a large value is read with no copy, and a small one with a copy', () => {
  const cache = new ValueCache(Infinity, spill);
  const isCopied = (length) => {
    const entry = new Entry('key', 0);
    write(cache, entry, length, 1, 1);
    return cache.read(entry).buffer !== entry.page.bytes.buffer;
  };
  expect([isCopied(8000), isCopied(9000)]).toEqual([true, false]);
});
