/** The machine has no clock: the leader times each lease, and proposes `expire` through the log. */
import { canonicalId } from './bytes.ts';
import type {
  ExpireRequest,
  ExpireResult,
  GrantRequest,
  GrantResult,
  Key,
  Lease,
  LeaseId,
  LeaseRequest,
  LeaseResult,
  LeasesRequest,
  LeasesResult,
  RenewRequest,
  RenewResult,
  RevokeRequest,
  RevokeResult,
} from './commands.ts';
import { KvError } from './errors.ts';
import type { View } from './head.ts';
import {
  attachedKeys,
  dropLease,
  findLease,
  leasesAfter,
  replaceLease,
  requireLease,
  saveLease,
} from './lease-table.ts';
import {
  atMost,
  ENTRY_OVERHEAD_BYTES,
  MAX_PAGE_BYTES,
  MAX_PAGE_LEASES,
  MIN_TTL_SECONDS,
} from './limits.ts';
import type { Writer } from './writer.ts';
import { deleteAttached } from './writes.ts';

/** What a lease counts for towards the quota. */
const LEASE_BYTES = 64;
/** Far above the ids that people choose by hand, and still a safe integer. */
const CHOSEN_ID_BASE = 2 ** 52;

export function grant(writer: Writer, request: GrantRequest): GrantResult {
  const { store, head } = writer;
  const id = canonicalId(request.id) || chooseId(writer);
  if (findLease(store, id) !== undefined) {
    throw new KvError(
      'lease-exists',
      `lease ${id} already exists: choose another id, or give none`,
    );
  }
  const ttlSeconds = Math.max(request.ttlSeconds, MIN_TTL_SECONDS);
  const lease = { id, ttlSeconds, renewal: ++head.renewals };
  saveLease(store, lease);
  head.liveBytes += LEASE_BYTES;
  head.items++;
  return { revision: head.revision, lease };
}

/** For a grant that came through a peer of the first release. Later ones put an id in it. */
function chooseId({ store, head }: Writer): LeaseId {
  while (findLease(store, CHOSEN_ID_BASE + head.renewals) !== undefined) head.renewals++;
  return CHOSEN_ID_BASE + head.renewals;
}

export function renew({ store, head }: Writer, { id }: RenewRequest): RenewResult {
  const old = findLease(store, id);
  if (old === undefined) return { revision: head.revision };
  const lease = { id: old.id, ttlSeconds: old.ttlSeconds, renewal: ++head.renewals };
  replaceLease(store, old, lease);
  return { revision: head.revision, lease };
}

export function revoke(writer: Writer, { id }: Pick<RevokeRequest, 'id'>): RevokeResult {
  const { store, head } = writer;
  dropLease(store, requireLease(store, id));
  head.liveBytes -= LEASE_BYTES;
  head.items--;
  const deleted = deleteAttached(writer, id);
  return { revision: head.revision, deleted };
}

export function expire(writer: Writer, request: ExpireRequest): ExpireResult {
  if (findLease(writer.store, request.id)?.renewal !== request.renewal) {
    return { revision: writer.head.revision, deleted: 0, expired: false };
  }
  return { ...revoke(writer, request), expired: true };
}

export function describeLease({ store, head }: View, request: LeaseRequest): LeaseResult {
  const { revision } = head;
  const lease = findLease(store, request.id);
  const keys: Key[] = [];
  if (lease === undefined) return { revision, keys, more: false };
  let room = MAX_PAGE_BYTES;
  for (const key of request.keys ? attachedKeys(store, lease.id, request.from) : []) {
    if (room <= 0) return { revision, lease, keys, more: true };
    keys.push(key);
    room -= key.length + ENTRY_OVERHEAD_BYTES;
  }
  return { revision, lease, keys, more: false };
}

export function listLeases({ store, head }: View, request: LeasesRequest): LeasesResult {
  const { revision } = head;
  const { afterRenewal = 0 } = request;
  const limit = atMost(MAX_PAGE_LEASES, request.limit);
  const leases: Lease[] = [];
  // The timer asks after every batch, and most batches renew nothing.
  for (const lease of afterRenewal < head.renewals ? leasesAfter(store, afterRenewal) : []) {
    if (leases.length === limit) return { revision, leases, more: true };
    leases.push(lease);
  }
  return { revision, leases, more: false };
}
