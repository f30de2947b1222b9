/** How leases, and the keys attached to them, are stored. */
import type { Store, StoreReader } from '../state-machine.ts';
import { readTime } from '../time/time.ts';
import {
  briefBytes,
  canonicalId,
  LEASE_ID_BYTES,
  NO_BYTES,
  readLeaseId,
  readUint48,
  UINT48_BYTES,
  writeLeaseId,
  writeUint48,
} from './bytes.ts';
import type { Key, Lease, LeaseId } from './commands.ts';
import { KvError } from './errors.ts';
import { ATTACHMENTS, keysIn, LEASES, RENEWALS, spanFrom } from './tables.ts';

/** Below this feature level a renewal deletes its lease's row before it writes the new one. */
const OVERWRITE_FEATURE_LEVEL = 2;

export function findLease(store: StoreReader, id: LeaseId): Lease | undefined {
  const bytes = store.get(LEASES + idKey(id));
  if (bytes === undefined) return undefined;
  return {
    id: canonicalId(id),
    ttlSeconds: readUint48(bytes, 0),
    renewal: readUint48(bytes, UINT48_BYTES),
  };
}

export function requireLease(store: StoreReader, id: LeaseId): Lease {
  const lease = findLease(store, id);
  if (lease !== undefined) return lease;
  throw new KvError(
    'lease-not-found',
    `lease ${id} has expired, was revoked or was never granted: grant a new one`,
  );
}

/** The agreed served time at the lease's latest grant or renewal. */
export function renewedAtMs(store: StoreReader, id: LeaseId): number {
  const bytes = store.get(LEASES + idKey(id));
  return bytes && bytes.length > 2 * UINT48_BYTES ? readUint48(bytes, 2 * UINT48_BYTES) : 0;
}

export function saveLease(store: Store, { id, ttlSeconds, renewal }: Lease): void {
  const { servedMs } = readTime(store);
  // Leaving out a time of 0 keeps the rows of the first feature level as they were.
  const bytes = briefBytes((servedMs > 0 ? 3 : 2) * UINT48_BYTES);
  if (servedMs > 0) writeUint48(bytes, 2 * UINT48_BYTES, servedMs);
  writeUint48(bytes, 0, ttlSeconds);
  writeUint48(bytes, UINT48_BYTES, renewal);
  store.put(LEASES + idKey(id), bytes);
  store.put(RENEWALS + renewalKey(renewal), idBytes(id));
}

export function replaceLease(store: Store, old: Lease, lease: Lease): void {
  // A key that comes and goes costs the store many times what a new value does.
  if (store.featureLevel < OVERWRITE_FEATURE_LEVEL) dropLease(store, old);
  else store.delete(RENEWALS + renewalKey(old.renewal));
  saveLease(store, lease);
}

export function dropLease(store: Store, { id, renewal }: Lease): void {
  store.delete(LEASES + idKey(id));
  store.delete(RENEWALS + renewalKey(renewal));
}

/** The leases whose latest grant or renewal came after `renewal`, oldest first. */
export function* leasesAfter(store: StoreReader, renewal: number): Generator<Lease> {
  for (const key of keysIn(store, RENEWALS, spanFrom(renewalKey(renewal + 1)))) {
    yield requireLease(store, readLeaseId(store.get(RENEWALS + key) as Uint8Array, 0));
  }
}

/** Both ids are canonical. */
export function reattach(store: Store, key: Key, from: LeaseId, to: LeaseId): void {
  if (from === to) return;
  if (from !== 0) store.delete(attachmentsOf(from) + key);
  if (to !== 0) store.put(attachmentsOf(to) + key, NO_BYTES);
}

export function attachedKeys(store: StoreReader, id: LeaseId, from = ''): Iterable<Key> {
  return keysIn(store, attachmentsOf(id), spanFrom(from));
}

/** The prefix of the store keys that attach keys to a lease. */
export function attachmentsOf(id: LeaseId): string {
  return ATTACHMENTS + idKey(id);
}

function idBytes(id: LeaseId): Uint8Array {
  const bytes = briefBytes(LEASE_ID_BYTES);
  writeLeaseId(bytes, 0, id);
  return bytes;
}

function idKey(id: LeaseId): string {
  if (typeof id === 'number') return uint32Key(Math.floor(id / 2 ** 32)) + uint32Key(id);
  return uint32Key(Number(id >> 32n)) + uint32Key(Number(id & 0xffff_ffffn));
}

function renewalKey(renewal: number): string {
  return uint32Key(renewal / 2 ** 32).slice(2) + uint32Key(renewal);
}

/** The low 32 bits, big-endian, as a binary string. */
function uint32Key(value: number): string {
  return String.fromCharCode(value >>> 24, (value >>> 16) & 255, (value >>> 8) & 255, value & 255);
}
