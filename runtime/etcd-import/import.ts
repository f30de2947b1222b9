/** Makes a snapshot of a running etcd. Values wait on disk, in a state that is built for the purpose. */
import { mkdir, rm } from 'node:fs/promises';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { PRIVATE_FOLDER } from '../../actors/storage/file-disk.ts';
import { levelBackend, StateStore } from '../../actors/storage/state/state-store.ts';
import { firstCheckpoint } from '../../machines/paxos/durable.ts';
import { foundingMembership } from '../../machines/paxos/membership.ts';
import type { LeaseId } from '../../machines/state/kv/commands.ts';
import { Import } from '../../machines/state/kv/import.ts';
import { SKIP_FEATURE_LEVEL } from '../../machines/state/kv/skip.ts';
import type { Access } from '../settings/access.ts';
import { copyAccounts } from './accounts.ts';
import { EtcdClient } from './client.ts';
import { ALL_KEYS, COUNT, copyLeases, listLeases, pagesAt, revisionIfWritten } from './keys.ts';

const CHECKPOINT = { ...firstCheckpoint(foundingMembership([])), featureLevel: SKIP_FEATURE_LEVEL };
/** etcd's default for --max-request-bytes, and ours. */
const USUAL_REQUEST_BYTES = 1.5 * 2 ** 20;

export interface ImportOptions {
  readonly endpoints: readonly string[];
  readonly access: Access;
  readonly timeoutMs: number;
  /** A folder that does not exist yet, and will not afterwards. */
  readonly scratch: string;
  /** After each page. */
  progress(keys: number, totalKeys: number, bytes: number): unknown;
}

export interface Imported {
  readonly revision: number;
  readonly keys: number;
  readonly leases: number;
  readonly roles: number;
  readonly users: number;
  /** What was not carried, and what the operator must do. */
  readonly notes: readonly string[];
}

export async function importEtcd(
  options: ImportOptions,
  write: (chunks: AsyncIterable<Uint8Array>, estimatedBytes: number) => Promise<unknown>,
): Promise<Imported> {
  const { endpoints, access, timeoutMs, scratch } = options;
  await mkdir(scratch, { mode: PRIVATE_FOLDER }).catch(({ message }: Error) => {
    throw new OperatorError(`${message}. Check that the file's folder is there and can be written`);
  });
  const etcd = new EtcdClient(endpoints, access, timeoutMs);
  let store: StateStore | undefined;
  try {
    await etcd.logIn();
    const { header } = await etcd.call('KV/Range', { key: ALL_KEYS.key, countOnly: true });
    const owner = { clusterId: (header?.clusterId ?? 0).toString(16).padStart(16, '0'), id: 0 };
    await StateStore.create(levelBackend(scratch), owner, CHECKPOINT);
    ({ store } = await StateStore.open(levelBackend(scratch), { cacheBytes: 0 }));
    const accounts = await copyAccounts(etcd, store, access.login);
    const data = await copyData(etcd, store, options.progress);
    await write(store.snapshot(), store.bytes);
    return { ...accounts, ...data, notes: [...accounts.notes, ...data.notes] };
  } finally {
    etcd.close();
    await store?.close();
    await rm(scratch, { recursive: true, force: true });
  }
}

async function copyData(
  etcd: EtcdClient,
  store: StateStore,
  progress: ImportOptions['progress'],
): Promise<Omit<Imported, 'roles' | 'users'>> {
  const { header: { revision = 1 } = {}, count = 0 } = await etcd.call('KV/Range', COUNT);
  const target = new Import(store);
  let leases = await copyLeases(etcd, target, await listLeases(etcd));
  let keys = 0;
  let largestBytes = 0;
  const keysByLease = new Map<LeaseId, number>();
  for await (const entries of pagesAt(etcd, revision)) {
    const held = entries.map(({ lease }) => lease);
    leases += await copyLeases(etcd, target, held);
    for (const entry of entries) {
      target.addEntry(entry);
      if (entry.lease !== 0) keysByLease.set(entry.lease, (keysByLease.get(entry.lease) ?? 0) + 1);
      largestBytes = Math.max(largestBytes, entry.key.length + entry.value.length);
    }
    keys += entries.length;
    await store.save(CHECKPOINT);
    await progress(keys, count, store.bytes);
  }
  if (keys !== count) {
    throw new OperatorError(`etcd counts ${count} keys at revision ${revision}, but gave ${keys}`);
  }
  const { liveBytes, quotaBytes } = target.finish(revision);
  await store.save(CHECKPOINT);

  const notes = [
    'Not carried: history, so a watch that is behind is told "compacted"; the time that leases ' +
      "had used, so each starts its TTL again; and etcd's members, alarms and v2 keys.",
  ];
  if (liveBytes > quotaBytes) {
    notes.push(`The data takes ${liveBytes} bytes: give the peers a larger --quota-backend-bytes.`);
  }
  if (largestBytes > USUAL_REQUEST_BYTES) {
    notes.push(`A key takes ${largestBytes} bytes: to write it again, raise --max-request-bytes.`);
  }
  const written = await revisionIfWritten(etcd, { revision, keys, keysByLease });
  if (written !== undefined) {
    notes.push(
      `Not carried: the writes after revision ${revision}. etcd is now at ${written}. ` +
        'For a move, stop its clients and save again.',
    );
  }
  return { revision, keys, leases, notes };
}
