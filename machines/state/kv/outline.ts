/**
 * Runs a transaction without reading its entries, which may be more than memory holds. History can
 * show the keys as they were between any two changes, so the peer that answers reads them afterwards.
 */
import type { StoreReader } from '../state-machine.ts';
import type { OperationResult, OutlineRequest, TxnResult } from './commands.ts';
import { KvError } from './errors.ts';
import type { View } from './head.ts';
import { momentOf } from './history.ts';
import { type Leaf, transact, write } from './txn.ts';

/** From this feature level an outline may be a command. As a query it changes nothing. */
export const OUTLINE_FEATURE_LEVEL = 2;

export function outline(view: View, request: OutlineRequest): TxnResult {
  return transact(view, request, (leaf) => outlineOf(view, leaf));
}

function outlineOf(view: View, leaf: Leaf): OperationResult {
  if (leaf.op === 'range') {
    const unread = { range: leaf, moment: momentOf(view, leaf.revision) };
    return { revision: view.head.revision, entries: [], more: false, count: 0, unread };
  }
  if (!leaf.prevKv) return write(view, leaf);
  const range = { op: 'range', key: leaf.key, end: leaf.op === 'delete' ? leaf.end : '' } as const;
  const unread = { range, moment: view.store.journal.next };
  return { ...write(view, { ...leaf, prevKv: false }), unread };
}

/** A command's own writes may have pushed a revision that it reads out of history. */
export function requireUnreadKept(store: StoreReader, result: OperationResult): void {
  if ('results' in result) for (const each of result.results) requireUnreadKept(store, each);
  if (!result.unread || result.unread.moment >= store.journal.first) return;
  throw new KvError(
    'compacted',
    'the transaction would compact a revision that it reads: read that first, or use a later one',
  );
}
