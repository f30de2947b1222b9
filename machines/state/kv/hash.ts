/** A hash of the keys at one revision, a page at a time, for comparing peers. */
import type { HashRequest, HashResult } from './commands.ts';
import type { View } from './head.ts';
import { momentOf } from './history.ts';
import { atMost, ENTRY_OVERHEAD_BYTES, MAX_PAGE_BYTES } from './limits.ts';
import { encodeRecord, entryOf, NO_LINKS } from './record.ts';
import { scan } from './scan.ts';
import { spanFrom } from './tables.ts';

const FNV_OFFSET_BASIS = 0x811c_9dc5;
const FNV_PRIME = 0x0100_0193;

export function hashKeys(view: View, request: HashRequest): HashResult {
  const { revision, compactRevision } = view.head;
  const moment = momentOf(view, request.revision);
  let hash = request.hash ?? FNV_OFFSET_BASIS;
  let room = atMost(MAX_PAGE_BYTES, request.maxBytes);
  for (const { key, record } of scan(view, spanFrom(request.from ?? ''), moment)) {
    if (room <= 0) {
      const next = { ...request, revision: request.revision || revision, from: key, hash };
      return { revision, compactRevision, hash, next };
    }
    // Links depend on when history was compacted, which is no part of the data.
    hash = fnv1a(hash, encodeRecord(entryOf(key, record), NO_LINKS));
    room -= record.length + ENTRY_OVERHEAD_BYTES;
  }
  return { revision, compactRevision, hash };
}

/** The length goes in first, so that bytes cannot move from one record to the next unnoticed. */
function fnv1a(seed: number, bytes: Uint8Array): number {
  let hash = Math.imul(seed ^ bytes.length, FNV_PRIME);
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ (bytes[i] as number), FNV_PRIME);
  return hash >>> 0;
}
