import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { memoryBackend, StateStore } from '../../actors/storage/state/state-store.ts';
import { queryKv } from '../../machines/state/kv/machine.ts';
import { importEtcd } from '../../runtime/etcd-import/import.ts';
import { reservePorts, temporaryDirectory } from '../cluster/harness.ts';
import { startPeer } from './client/harness.ts';

/** Our own port stands in for etcd. `between` runs after the first page. */
async function copy(between) {
  const peer = await startPeer();
  const run = (body) => peer.run({ kind: 'command', body });
  run({ op: 'grant', id: 7, ttlSeconds: 600 });
  for (let n = 10; n < 50; n++) run({ op: 'put', key: `k${n}`, value: Buffer.of(n), lease: 7 });
  const folder = temporaryDirectory();
  const backend = memoryBackend();
  const options = {
    endpoints: [`127.0.0.1:${await reservePorts()}`, peer.endpoint],
    access: {},
    timeoutMs: 10_000,
    scratch: join(folder, 'scratch'),
    progress: (keys) => keys < 40 && between(run),
  };
  const imported = await importEtcd(options, (chunks) =>
    StateStore.restore(backend, { clusterId: 'new', id: 0 }, chunks, (checkpoint) => checkpoint),
  ).finally(() => expect(readdirSync(folder)).toEqual([]));
  const { store } = await StateStore.open(backend);
  onTestFinished(() => store.close());
  return { imported, store };
}

test('a copy is of the revision that it began at, and says that writes followed', async () => {
  const { imported, store } = await copy((run) => run({ op: 'revoke', id: 7 }));
  expect(imported).toMatchObject({ revision: 41, keys: 40, leases: 1 });
  expect(imported.notes.at(-1)).toContain('the writes after revision 41');
  const [entry] = queryKv({ op: 'range', key: 'k49' }, store).entries;
  expect([entry.modRevision, entry.lease, ...entry.value]).toEqual([41, 7, 49]);
  expect(queryKv({ op: 'lease', id: 7 }, store).lease.ttlSeconds).toBe(600);
});

test('a copy fails if its revision is compacted meanwhile', async () => {
  const compact = (run) => {
    run({ op: 'delete', key: 'k49' });
    run({ op: 'compact', revision: 42 });
  };
  await expect(copy(compact)).rejects.toThrow('compacted');
});
