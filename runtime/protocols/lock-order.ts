/** Who holds a lock. The client's recipe and the Lock service share keys, so they must agree on it. */
import type { KeyRange, RangeRequest } from '../../machines/state/kv/commands.ts';

/** `0` is the character after `/`. */
export function queueOf(name = ''): KeyRange {
  return { key: `${name}/`, end: `${name}0` };
}

export function firstIn(queue: KeyRange): RangeRequest {
  return { op: 'range', ...queue, sortBy: 'createRevision', limit: 1, skipCount: true };
}
