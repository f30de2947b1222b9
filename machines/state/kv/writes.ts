/** Puts and deletes, with what they do to leases. */
import { canonicalId, NO_BYTES } from './bytes.ts';
import type { DeleteRequest, DeleteResult, Entry, Key, PutRequest, PutResult } from './commands.ts';
import { KvError } from './errors.ts';
import { reattach, requireLease } from './lease-table.ts';
import { requireResultFits } from './limits.ts';
import {
  createRevisionOf,
  entryBytes,
  entryOf,
  type KeyRecord,
  leaseOf,
  valueIn,
  versionOf,
} from './record.ts';
import { keysIn, LIVE, spanOf } from './tables.ts';
import type { Writer } from './writer.ts';

export function put(writer: Writer, request: PutRequest): PutResult {
  const { key } = request;
  const revision = writer.nextRevision;
  if (request.lease) requireLease(writer.store, request.lease);
  const replaced = writer.put(key, (live) => {
    requireKept(request, live);
    const lease = live && request.ignoreLease ? leaseOf(live) : canonicalId(request.lease);
    reattach(writer.store, key, live ? leaseOf(live) : 0, lease);
    return {
      key,
      value: live && request.ignoreValue ? valueIn(live) : (request.value ?? NO_BYTES),
      createRevision: live ? createRevisionOf(live) : revision,
      modRevision: revision,
      version: live ? versionOf(live) + 1 : 1,
      lease,
    };
  });
  return request.prevKv && replaced ? { revision, previous: entryOf(key, replaced) } : { revision };
}

/** A put that keeps the value or the lease needs a key to keep it from. */
export function requireKept(request: PutRequest, live: KeyRecord | undefined): void {
  if (live === undefined && (request.ignoreValue || request.ignoreLease)) {
    throw new KvError(
      'key-not-found',
      'the key does not exist, so it has no value or lease to keep: ' +
        'put it without ignoreValue and ignoreLease',
    );
  }
}

export function deleteRange(writer: Writer, request: DeleteRequest): DeleteResult {
  const keys = request.end ? [...keysIn(writer.store, LIVE, spanOf(request))] : [request.key];
  const previous: Entry[] = [];
  let deleted = 0;
  let resultBytes = 0;
  for (const key of keys) {
    const record = deleteKey(writer, key);
    if (record === undefined) continue;
    deleted++;
    if (!request.prevKv) continue;
    const entry = entryOf(key, record);
    previous.push(entry);
    resultBytes += entryBytes(entry);
    requireResultFits(resultBytes);
  }
  const { revision } = writer.head;
  return request.prevKv ? { revision, deleted, previous } : { revision, deleted };
}

export function deleteKey(writer: Writer, key: Key): KeyRecord | undefined {
  const record = writer.delete(key);
  if (record !== undefined) reattach(writer.store, key, leaseOf(record), 0);
  return record;
}
