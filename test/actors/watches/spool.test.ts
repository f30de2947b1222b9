import { expect, test, vi } from 'vitest';
import { StorageError } from '../../../actors/storage/errors.ts';
import { WatchHub } from '../../../actors/watches/hub.ts';
import { MAX_SPOOLS } from '../../../actors/watches/spools.ts';
import { InvariantError } from '../../../machines/invariant.ts';
import { openKv } from '../../machines/state/kv/harness.ts';

const RANGE = { key: 'd/', end: 'd0' };
const KEYS = Array.from({ length: 50 }, (_, i) => `d/${10 + i}`);
const value = new Uint8Array(100_000).fill(1);

function deleteMuch(kv, keys = KEYS, each = value) {
  for (const key of keys) kv.apply({ op: 'put', key, value: each });
  return () => kv.apply({ op: 'delete', ...RANGE }).revision;
}

function drain(watcher) {
  const pages = [];
  while (watcher.isPending) pages.push({ ...watcher.pull(), progress: watcher.progress });
  return pages;
}

const keysOf = (pages) => pages.flatMap(({ events }) => events.map(({ entry }) => entry.key));

test('a large revision comes in parts, from one spool, even once it is compacted', async () => {
  const kv = await openKv();
  const remove = deleteMuch(kv);
  const hub = new WatchHub(kv.store);
  const scratch = vi.spyOn(kv.store, 'scratch');
  const [all, last] = [RANGE, { key: 'd/59' }].map((range) =>
    hub.watch({ ...range, from: 0 }, () => {}),
  );
  const revision = remove();
  hub.advance();
  const close = vi.spyOn(scratch.mock.results[0].value, 'close');
  kv.apply({ op: 'compact', revision: kv.put('d/new').revision });
  hub.advance();

  const first = all.pull();
  expect([all.progress, first.events.length]).toEqual([revision - 1, 2]);
  expect([...first.rest].flat()).toHaveLength(KEYS.length - 2);
  const pages = drain(all);
  expect(keysOf([first, ...pages])).toEqual([...KEYS, 'd/new']);
  for (const { rest, progress } of pages) expect(progress < revision).toBe(rest !== undefined);
  expect(close).not.toHaveBeenCalled();
  const { events } = last.pull();
  expect(events).toMatchObject([{ type: 'delete', entry: { key: 'd/59', modRevision: revision } }]);
  expect(Buffer.compare(events[0].previous.value, value)).toBe(0);
  expect([scratch.mock.calls.length, close.mock.calls.length]).toEqual([1, 1]);
});

test('a watcher that catches up meets a large revision in parts too', async () => {
  const kv = await openKv();
  const remove = deleteMuch(kv);
  const from = kv.put('d/10').revision;
  remove();
  const pages = drain(new WatchHub(kv.store).watch({ ...RANGE, from }, () => {}));
  expect(keysOf(pages)).toEqual(['d/10', ...KEYS]);
  expect(Math.max(...pages.map(({ events }) => events.length))).toBeLessThanOrEqual(3);
});

test('a watcher that stops within a large revision is left behind in the end', async () => {
  const kv = await openKv();
  const [keys, large] = [KEYS.slice(0, 5), new Uint8Array(1e6)];
  const remove = deleteMuch(kv, keys, large);
  const hub = new WatchHub(kv.store);
  const watcher = hub.watch({ ...RANGE, from: 0 }, () => {});
  remove();
  hub.advance();
  expect(watcher.pull().rest).toBeDefined();
  for (let i = 0; i < MAX_SPOOLS; i++) {
    deleteMuch(kv, keys, large)();
    hub.advance();
  }
  expect(watcher.pull().compactRevision).toBeDefined();
});

/** Its history is smaller than the delete. */
async function crowded() {
  const kv = await openKv();
  kv.apply({ op: 'configure', historyBytes: 1e6 });
  const remove = deleteMuch(kv);
  const hub = new WatchHub(kv.store);
  kv.store.onCompaction = (oldest, latest) => hub.beforeCompaction(oldest, latest);
  const watch = (range) => hub.watch({ ...range, from: 0 }, () => {});
  return { kv, hub, remove, watch };
}

test('writes around a large delete, in one envelope, leave no watcher behind', async () => {
  const { kv, hub, remove, watch } = await crowded();
  const watchers = [{ key: 'a', end: 'z' }, { key: 'd/30' }, { key: 'b' }, { key: 'z' }].map(watch);
  kv.store.atomically(() => {
    for (const key of 'abc') kv.put(key);
    remove();
    for (const key of 'bc') kv.put(key);
  });
  hub.advance();
  const pages = watchers.map(drain);
  expect(pages.map(keysOf)).toEqual([[...'abc', ...KEYS, ...'bc'], ['d/30'], ['b', 'b'], []]);
  expect(pages.flat().filter((page) => page.compactRevision)).toEqual([]);
});

test('watchers see nothing of an envelope that is undone after a compaction', async () => {
  const { kv, hub, remove, watch } = await crowded();
  const watcher = watch(RANGE);
  const undone = () => {
    kv.put('other');
    remove();
    kv.put('d/undone');
    throw new Error('refused');
  };
  expect(() => kv.store.atomically(undone)).toThrow('refused');
  hub.afterRefusal();
  const keys = ['d/a', 'd/b', 'd/c'];
  for (const key of keys) kv.put(key);
  hub.advance();
  expect(keysOf(drain(watcher))).toEqual(keys);
});

test('a failure among the watchers is never taken for a refusal of the command', async () => {
  const { kv, hub, remove } = await crowded();
  hub.watch({ key: 'a', from: 0 }, () => {
    throw new Error('broken');
  });
  kv.put('a');
  expect(remove).toThrow(InvariantError);
});

test('with no room for a spool, only the watchers of the large revision are ended', async () => {
  const { kv, hub, remove, watch } = await crowded();
  const [all, other] = [RANGE, { key: 'other' }].map(watch);
  const write = () => {
    throw new StorageError('no space left on device');
  };
  vi.spyOn(kv.store, 'scratch').mockReturnValue({ write, close: () => {} });
  const revision = remove();
  hub.advance();
  expect(drain(all)).toMatchObject([{ events: [], compactRevision: revision + 1 }]);
  kv.put('other');
  hub.advance();
  expect(keysOf(drain(other))).toEqual(['other']);
});
