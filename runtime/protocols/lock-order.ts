/** Who holds a lock. The client's recipe and the Lock service share keys, so they must agree on it. */
import type { KeyRange, RangeRequest } from '../../machines/state/kv/commands.ts';

export function firstIn(queue: KeyRange): RangeRequest {
  return { op: 'range', ...queue, sortBy: 'createRevision', limit: 1, skipCount: true };
}
