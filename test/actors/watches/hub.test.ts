import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { WatchHub } from '../../../actors/watches/hub.ts';
import { openKv } from '../../machines/state/kv/harness.ts';

const key = fc.constantFrom('a', 'b', 'bb', 'c', 'd');
const end = fc.constantFrom(undefined, undefined, 'a', 'bc', 'd', '\0');
const holds = (range, key) =>
  range.end ? key >= range.key && (range.end === '\0' || key < range.end) : key === range.key;

test('watchers get every event once, in order, and progress never runs ahead', async () => {
  const kinds = 'put put put delete compact advance advance watch pull pull close'.split(' ');
  const step = fc.record({ kind: fc.constantFrom(...kinds), key, end, n: fc.nat(20) });
  const totals = { events: 0, compacted: 0 };
  async function run(steps) {
    const kv = await openKv();
    const hub = new WatchHub(kv.store);
    const history = [];
    const watchers = [];

    function pull(each, maxBytes) {
      const { events, compactRevision } = each.watcher.pull(maxBytes);
      each.got.push(...events.map(({ entry }) => [entry.modRevision, entry.key]));
      totals.events += events.length;
      if (compactRevision) {
        expect(each.watcher.progress + 1).toBeLessThan(compactRevision);
        each.ended = true;
        totals.compacted++;
      }
      each.awake = each.watcher.isPending;
    }
    function check() {
      for (const each of watchers) {
        const { progress, isPending } = each.watcher;
        const due = ([revision, key]) =>
          revision >= each.from && revision <= progress && holds(each.range, key);
        expect(each.got).toEqual(history.filter(due));
        expect(progress).toBeGreaterThanOrEqual(each.progress);
        if (!each.ended) expect(each.awake).toBe(isPending);
        each.progress = progress;
      }
    }

    for (const { kind, key, end, n } of steps) {
      const { revision } = hub;
      const chosen = watchers[n % watchers.length];
      if (kind === 'put') history.push([kv.put(key).revision, key]);
      if (kind === 'delete') {
        const { previous } = kv.apply({ op: 'delete', key, end, prevKv: true });
        history.push(...previous.map(({ key }) => [revision + 1, key]));
      }
      if (kind === 'compact') kv.refusal({ op: 'compact', revision: Math.max(1, revision - n) });
      if (kind === 'advance') hub.advance();
      if (kind === 'pull' && chosen) pull(chosen, n * 20);
      if (kind === 'close' && chosen) {
        chosen.watcher.close();
        chosen.ended = true;
      }
      if (kind === 'watch') {
        const each = { range: { key, end }, from: n || revision + 1, got: [], progress: 0 };
        each.watcher = hub.watch({ key, end, from: n }, () => {
          each.awake = true;
        });
        each.awake = each.watcher.isPending;
        watchers.push(each);
      }
      check();
    }
    hub.advance();
    for (const each of watchers) {
      while (each.awake) pull(each);
      if (!each.ended) expect(each.watcher.progress).toBe(hub.revision);
    }
    check();
  }
  const steps = fc.array(step, { minLength: 30, maxLength: 70 });
  await fc.assert(fc.asyncProperty(steps, run), { seed: 1, numRuns: 80 });
  expect(totals.events).toBeGreaterThan(200);
  expect(totals.compacted).toBeGreaterThan(10);
});

test('a change costs nothing with no watcher, and wakes only those who want it', async () => {
  const kv = await openKv();
  const hub = new WatchHub(kv.store);
  kv.put('k');
  const reads = vi.spyOn(kv.store, 'get');
  hub.advance();
  expect(reads).not.toHaveBeenCalled();
  reads.mockRestore();

  const woken = [];
  for (let i = 0; i < 2000; i++) {
    hub.watch({ key: `${i}/k`, from: 0 }, () => woken.push(`key ${i}`));
    hub.watch({ key: `${i}/`, end: `${i}0`, from: 0 }, () => woken.push(`prefix ${i}`));
  }
  kv.put('77/k');
  hub.advance();
  expect(woken).toEqual(['key 77', 'prefix 77']);
});

test('a watcher of a quiet key is not left behind by compaction', async () => {
  const kv = await openKv();
  const hub = new WatchHub(kv.store);
  kv.apply({ op: 'configure', historyRevisions: 4 });
  const watcher = hub.watch({ key: 'quiet', from: 0 }, () => {});
  for (const key of [...'abcdefghij', 'quiet']) {
    kv.put(key);
    hub.advance();
  }
  expect(watcher.pull().events).toMatchObject([{ entry: { key: 'quiet', modRevision: 12 } }]);
});

test('watchers that are equally far in one range share a page, until the store changes', async () => {
  const kv = await openKv();
  const hub = new WatchHub(kv.store);
  const watch = (end) => hub.watch({ key: 'a', end, from: 0 }, () => {});
  const [first, second, narrower, late] = [watch('c'), watch('c'), watch('b'), watch('b')];
  for (const key of 'ba') kv.put(key);
  hub.advance();
  const { events } = first.pull();
  expect(events).toHaveLength(2);
  expect(second.pull().events).toBe(events);
  expect(narrower.pull().events).toEqual([events[1]]);
  kv.put('z');
  kv.apply({ op: 'compact', revision: 4 });
  expect(late.pull()).toEqual({ events: [], compactRevision: 4 });
});
