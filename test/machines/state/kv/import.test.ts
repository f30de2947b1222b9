import { expect, onTestFinished, test } from 'vitest';
import { memoryBackend, StateStore } from '../../../../actors/storage/state/state-store.ts';
import { firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../../machines/paxos/membership.ts';
import { Import } from '../../../../machines/state/kv/import.ts';
import { applyKv, queryKv } from '../../../../machines/state/kv/machine.ts';
import { renumber } from '../../../../machines/state/kv/skip.ts';

const value = Uint8Array.of(1);
const HELD = { key: 'held', value, createRevision: 7, modRevision: 500, version: 3, lease: 9 };

async function imported() {
  const backend = memoryBackend();
  const checkpoint = { ...firstCheckpoint(foundingMembership([])), featureLevel: 2 };
  await StateStore.create(backend, { clusterId: 'etcd', id: 0 }, checkpoint);
  const { store } = await StateStore.open(backend);
  onTestFinished(() => store.close());
  const target = new Import(store);
  target.addLease(9, 60);
  target.addEntry(HELD);
  target.finish(500);
  return store;
}

test('an imported key goes on from its revisions, and ends with its lease', async () => {
  const store = await imported();
  for (let puts = 0; puts < 9; puts++) applyKv({ op: 'put', key: 'held', value, lease: 9 }, store);
  const at = (revision) => queryKv({ op: 'range', key: 'held', revision }, store).entries[0];
  expect(at(501)).toMatchObject({ createRevision: 7, modRevision: 500, version: 3 });
  expect(at(505)).toMatchObject({ createRevision: 7, modRevision: 505, version: 7 });
  expect(applyKv({ op: 'revoke', id: 9 }, store).deleted).toBe(1);
  expect(queryKv({ op: 'status' }, store)).toMatchObject({ keys: 0, leases: 0, liveBytes: 0 });
});

test('after a restore, only a watcher that saw exactly what was copied goes on', async () => {
  const store = await imported();
  renumber(store, {});
  applyKv({ op: 'skip', timeMs: Date.UTC(2026, 0) }, store);
  const { revision } = applyKv({ op: 'put', key: 'held', value }, store);
  const watch = (from) => queryKv({ op: 'events', key: 'held', from }, store);
  for (const from of [1, 499, 500, 502, 10 ** 9]) {
    expect(watch(from).compactRevision).toBeGreaterThan(from);
  }
  expect(watch(501).events).toMatchObject([
    { entry: { modRevision: revision, version: 4 }, previous: { modRevision: 500 } },
  ]);
});
