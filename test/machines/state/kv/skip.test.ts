import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WatchHub } from '../../../../actors/watches/hub.ts';
import { readGaps } from '../../../../machines/state/kv/gaps.ts';
import { MAX_GAPS, MAX_SKIPPED_REVISION, renumber } from '../../../../machines/state/kv/skip.ts';
import { ALL, bytes, openKv, outcome, text } from './harness.ts';

const NOW_MS = Date.UTC(2027, 0, 1);

/** At revision 3, as a restore leaves it by default. */
async function restored(options = {}) {
  const kv = await openKv();
  kv.put('k', 'old');
  kv.put('k', 'last');
  renumber(kv.store, options);
  return kv;
}

test('reads, watches and bounds agree with a list of revisions, across any gaps', async () => {
  const kind = fc.constantFrom(...'put put put txn skip skip compact count bytes'.split(' '));
  async function run(steps) {
    const kv = await openKv();
    const values = new Map([[1, undefined]]);
    const changes = [];
    let most = Infinity;
    for (const [kind, n] of steps) {
      const before = kv.status();
      const value = `${before.revision}`;
      const put = (key) => ({ op: 'put', key, value: bytes(value) });
      if (kind === 'put' || kind === 'txn') {
        const success = kind === 'put' ? [put('k')] : [put('j'), put('k'), put('l')];
        const { revision } = kv.apply({ op: 'txn', success });
        values.set(revision, value);
        changes.push(...success.map(() => revision));
      } else if (kind === 'skip') {
        renumber(kv.store, { bumpRevision: n });
        values.set(before.revision + n, values.get(before.revision));
      } else if (kind === 'compact') {
        kv.refusal({ op: 'compact', revision: Math.max(1, before.revision - n) });
      } else if (kind === 'count') {
        most = n + 1;
        kv.apply({ op: 'configure', historyRevisions: most });
      } else kv.apply({ op: 'configure', historyBytes: 100 * (n + 1) });

      const { revision, compactRevision } = kv.status();
      expect(compactRevision === 0 || values.has(compactRevision)).toBe(true);
      const later = new Set(changes.filter((each) => each > compactRevision));
      expect(later.size).toBeLessThan(most);
      const seen = [];
      const due = [];
      for (let at = 1; at <= revision; at++) {
        const read = outcome(() => kv.get('k', { revision: at }));
        const watched = [];
        let page = { next: at };
        do {
          page = kv.query({ op: 'events', ...ALL, from: page.next, maxChanges: 1 });
          watched.push(...page.events.map(({ entry }) => entry.modRevision));
        } while (page.next <= revision && !page.compactRevision);
        seen.push([read?.value ? text(read.value) : read, page.compactRevision ? 'ends' : watched]);
        const isKept = at >= compactRevision && values.has(at);
        due.push(
          isKept ? [values.get(at), changes.filter((each) => each >= at)] : ['compacted', 'ends'],
        );
      }
      expect(seen).toEqual(due);
    }
  }
  const steps = fc.array(fc.tuple(kind, fc.nat(6)), { maxLength: 16, size: 'max' });
  await fc.assert(fc.asyncProperty(steps, run), { numRuns: 100, seed: 1 });
});

test('skipped revisions push nothing out of history', async () => {
  const kv = await restored({ bumpRevision: 1e9 });
  kv.put('k', 'new');
  expect(kv.status()).toMatchObject({ revision: 1e9 + 4, compactRevision: 0 });
  expect(text(kv.get('k', { revision: 2 }).value)).toBe('old');
  expect(kv.refusal({ op: 'compact', revision: 50 })).toBe('compacted');
});

test('a backup that is restored again later starts beyond its first restore, and skips once', async () => {
  const [first, second] = await Promise.all([restored(), restored()]);
  expect(first.store.digest).toBe(second.store.digest);
  const { revision } = first.apply({ op: 'skip', timeMs: NOW_MS });
  expect(revision).toBeGreaterThan(1e12);
  expect(second.apply({ op: 'skip', timeMs: NOW_MS + 1000 }).revision).toBe(revision + 100_000);
  expect(first.apply({ op: 'skip', timeMs: NOW_MS + 5000 }).revision).toBe(revision);
});

test.each([0, Date.UTC(2500, 0, 1)])('a clock at %d still moves it ahead', async (timeMs) => {
  expect((await restored()).apply({ op: 'skip', timeMs }).revision).toBe(1e9 + 3);
});

test.each([undefined, 0, 70])('marking as compacted, with a bump of %s', async (bumpRevision) => {
  const kv = await restored({ bumpRevision, markCompacted: true });
  const { revision } = kv.apply({ op: 'skip', timeMs: NOW_MS });
  expect(kv.status().compactRevision).toBe(revision);
  expect(outcome(() => kv.get('k', { revision: 2 }))).toBe('compacted');
  expect(text(kv.get('k', { revision }).value)).toBe('last');
});

test('gaps and revisions are bounded', async () => {
  const kv = await openKv();
  for (let restores = 0; restores < 3 * MAX_GAPS; restores++) {
    renumber(kv.store, { bumpRevision: 10 });
    kv.put('k');
  }
  expect(readGaps(kv.store).length).toBeLessThanOrEqual(MAX_GAPS + 1);
  expect(outcome(() => kv.get('k', { revision: 5 }))).toBe('compacted');
  expect(() => renumber(kv.store, { bumpRevision: MAX_SKIPPED_REVISION })).toThrow('smaller');
});

test('only watchers that start among the skipped revisions are cancelled', async () => {
  const kv = await restored();
  const hub = new WatchHub(kv.store);
  const watch = (from) => hub.watch({ key: 'k', from }, () => {});
  const [fromNow, fromHistory, early] = [0, 3, 50].map(watch);
  const { revision } = kv.apply({ op: 'skip', timeMs: NOW_MS });
  hub.advance();
  expect(early.isPending).toBe(true);
  for (const lost of [early, watch(4), watch(revision - 1)]) {
    expect(lost.pull()).toEqual({ events: [], compactRevision: revision });
  }
  kv.put('k', 'new');
  hub.advance();
  const drain = (watcher) => {
    const values = [];
    while (watcher.isPending)
      values.push(...watcher.pull(1).events.map((e) => text(e.entry.value)));
    return values;
  };
  expect([fromNow, fromHistory].map(drain)).toEqual([['new'], ['last', 'new']]);
});
