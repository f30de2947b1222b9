/** The served time that peers agree on. It moves only when the leader puts a tick in the log. */
import { InvariantError } from '../../invariant.ts';
import { readUint48, UINT48_BYTES, writeUint48 } from '../kv/bytes.ts';
import type { Store, StoreReader } from '../state-machine.ts';

export const TIME_PREFIX = 't';
/** Below this feature level there are no ticks, and the reading is 0. */
export const TIME_FEATURE_LEVEL = 2;
/**
 * The most that one tick adds to the served time. A tick may count time from before the slots
 * that precede it, so two readings overstate the time between their slots by this much at most.
 */
export const MAX_TICK_MS = 750;

const FORMAT = 1;

/** Whole milliseconds. It never falls. */
export interface AgreedTime {
  /** How long leaders have served, by their monotonic clocks. Only differences mean anything. */
  readonly servedMs: number;
}

export function readTime(store: StoreReader): AgreedTime {
  const bytes = store.get(TIME_PREFIX);
  if (bytes === undefined) return { servedMs: 0 };
  if (bytes[0] !== FORMAT) {
    throw new InvariantError(
      `the agreed time has format ${bytes[0]}, and this release reads format ${FORMAT}: ` +
        'run the release that wrote it',
    );
  }
  return { servedMs: readUint48(bytes, 1) };
}

export function writeTime(store: Store, { servedMs }: AgreedTime): void {
  const bytes = new Uint8Array(1 + UINT48_BYTES);
  bytes[0] = FORMAT;
  writeUint48(bytes, 1, servedMs);
  store.put(TIME_PREFIX, bytes);
}
