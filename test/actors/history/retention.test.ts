import { expect, test } from 'vitest';
import { HistoryRetention } from '../../../actors/history/retention.ts';
import { openKv } from '../../machines/state/kv/harness.ts';

const MINUTE = 60;

/** Its clock has no wall time to give. */
async function start() {
  const kv = await openKv();
  kv.store.upgrade(2);
  const peer = { kv, seconds: 0, proposals: 0, isLeader: true, pass };
  const retention = new HistoryRetention(
    kv.store,
    { now: () => peer.seconds * 1000 },
    {
      submit({ body, done }) {
        peer.proposals++;
        done({ ok: true, result: kv.apply(body) });
      },
    },
  );
  function pass(seconds, each = () => {}) {
    for (let n = 0; n < seconds; n++) {
      peer.seconds++;
      each();
      retention.check(peer.isLeader);
    }
  }
  return peer;
}

test('under steady writes history lasts from ten and a half minutes to eleven', async () => {
  const { kv, pass } = await start();
  pass(12 * MINUTE, () => kv.put('k'));
  const ages = [];
  pass(5 * MINUTE, () => ages.push(kv.put('k').revision - kv.status().compactRevision));
  expect([Math.min(...ages), Math.max(...ages)]).toEqual([10.5 * MINUTE + 1, 11 * MINUTE]);
});

test('a client that compacts to its previous round, every five minutes and a bit, is always first', async () => {
  const peer = await start();
  const { kv, pass } = peer;
  let previous = 0;
  for (let round = 0; round < 6; round++) {
    pass(5 * MINUTE + 10, () => kv.put('k'));
    if (previous) kv.apply({ op: 'compact', revision: previous });
    previous = kv.status().revision;
    // The first two rounds leave older revisions than any that the client has promised.
    if (round === 1) peer.proposals = 0;
  }
  expect(peer.proposals).toBe(0);
});

test('a client with longer rounds is first too once it has shown them, until it stops', async () => {
  const { kv, pass } = await start();
  let previous = 0;
  const kept = [];
  for (let round = 0; round < 6; round++) {
    pass(15 * MINUTE, () => kv.put('k'));
    if (previous) kept.push(kv.status().compactRevision <= previous);
    if (previous) kv.apply({ op: 'compact', revision: previous });
    previous = kv.status().revision;
  }
  expect(kept).toEqual([false, false, true, true, true]);
  pass(31 * MINUTE, () => kv.put('k'));
  const { revision, compactRevision } = kv.status();
  expect(revision - compactRevision).toBeLessThanOrEqual(11 * MINUTE);
});

test('an idle cluster proposes once after its last write, and an empty one never', async () => {
  const peer = await start();
  peer.pass(30 * MINUTE);
  const { revision } = peer.kv.put('k');
  peer.pass(60 * MINUTE);
  expect([peer.proposals, peer.kv.status().compactRevision]).toEqual([1, revision]);
});

test('a new leader acts on what it saw as a follower, unless history has no age', async () => {
  const peer = await start();
  peer.isLeader = false;
  peer.kv.put('k');
  peer.pass(11 * MINUTE);
  peer.kv.apply({ op: 'configure', historyMs: 0 });
  peer.isLeader = true;
  peer.pass(1);
  expect(peer.proposals).toBe(0);
  peer.kv.apply({ op: 'configure', historyMs: 600_000 });
  peer.pass(1);
  expect(peer.proposals).toBe(1);
});
