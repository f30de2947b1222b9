/** Puts and deletes, with what they do to leases. */
import { canonicalId, NO_BYTES } from './bytes.ts';
import type {
  DeleteRequest,
  DeleteResult,
  Entry,
  LeaseId,
  PutRequest,
  PutResult,
} from './commands.ts';
import { KvError } from './errors.ts';
import { attachmentsOf, reattach, requireLease } from './lease-table.ts';
import {
  createRevisionOf,
  entryOf,
  type KeyRecord,
  leaseOf,
  valueIn,
  versionOf,
} from './record.ts';
import { ResultSize } from './result-size.ts';
import { EVERYTHING, LIVE, spanOf, storeKeysIn } from './tables.ts';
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
  const storeKeys = request.end
    ? storeKeysIn(writer.store, LIVE, spanOf(request))
    : [LIVE + request.key];
  const previous: Entry[] = [];
  let deleted = 0;
  const size = new ResultSize(writer.store);
  writer.delete(storeKeys, storeKeys.length, (key, record) => {
    reattach(writer.store, key, leaseOf(record), 0);
    deleted++;
    if (!request.prevKv) return;
    const entry = entryOf(key, record);
    previous.push(entry);
    size.add(entry);
  });
  const { revision } = writer.head;
  return request.prevKv ? { revision, deleted, previous } : { revision, deleted };
}

/** Returns how many there were. */
export function deleteAttached(writer: Writer, id: LeaseId): number {
  const table = attachmentsOf(id);
  const attachments = storeKeysIn(writer.store, table, EVERYTHING);
  function* storeKeys(): Generator<string> {
    for (const attachment of attachments) yield LIVE + attachment.slice(table.length);
  }
  let deleted = 0;
  writer.delete(storeKeys(), attachments.length, () => {
    writer.store.delete(attachments[deleted++] as string);
  });
  return deleted;
}
