/**
 * The time that a user's machine sees. Each request for it carries a stamp from the clock that the
 * peers keep in step (actors/time/agreed-clock.ts), so it is fresh however long the log was idle.
 */
import { InvariantError } from '../../invariant.ts';
import { readUint48, UINT48_BYTES, writeUint48 } from '../kv/bytes.ts';
import type { Store, StoreReader } from '../state-machine.ts';
import { TIME_FEATURE_LEVEL, TIME_PREFIX } from './time.ts';

const ROW = `${TIME_PREFIX}s`;
const FORMAT = 1;
/** The date falls only when most peers' clocks are this far behind it. */
export const MAX_DATE_LEAD_MS = 250;

/**
 * Steady time counts every millisecond, downtime too, and ignores steps of the wall clock. A peer
 * knows it only within bounds: a timer is set from the upper and fires by the lower, so never early.
 */
export interface Stamp {
  readonly earliestMs: number;
  readonly latestMs: number;
  /** Since 1970, at `latestMs`. Only a leader says. */
  readonly dateMs?: number;
  /** One more for each leader that has taken the time over, and may have lost some in doing so. */
  readonly era?: number;
}

export type StampedTime = Required<Stamp>;

/** Undefined until a leader has stamped a request. */
export function readStampedTime(store: Pick<StoreReader, 'get'>): StampedTime | undefined {
  const bytes = store.get(ROW);
  if (bytes === undefined) return undefined;
  if (bytes[0] !== FORMAT) {
    throw new InvariantError(
      `the machine's time has format ${bytes[0]}, and this release reads format ${FORMAT}: ` +
        'run the release that wrote it',
    );
  }
  return {
    earliestMs: readUint48(bytes, 1),
    latestMs: readUint48(bytes, 1 + UINT48_BYTES),
    dateMs: readUint48(bytes, 1 + 2 * UINT48_BYTES),
    era: readUint48(bytes, 1 + 3 * UINT48_BYTES),
  };
}

export function applyStamp(store: Store, stamp: Stamp): void {
  if (store.featureLevel < TIME_FEATURE_LEVEL) return;
  const before = readStampedTime(store);
  if (!before && stamp.dateMs === undefined) return;
  const after = before ? advanced(before, stamp) : ({ era: 0, ...stamp } as StampedTime);
  const isSame =
    after.earliestMs === before?.earliestMs &&
    after.latestMs === before.latestMs &&
    after.dateMs === before.dateMs &&
    after.era === before.era;
  if (isSame) return;
  const bytes = new Uint8Array(1 + 4 * UINT48_BYTES);
  bytes[0] = FORMAT;
  writeUint48(bytes, 1, after.earliestMs);
  writeUint48(bytes, 1 + UINT48_BYTES, after.latestMs);
  writeUint48(bytes, 1 + 2 * UINT48_BYTES, after.dateMs);
  writeUint48(bytes, 1 + 3 * UINT48_BYTES, after.era);
  store.put(ROW, bytes);
}

export function advanced(before: StampedTime, stamp: Stamp): StampedTime {
  const latestMs = Math.max(before.latestMs, stamp.latestMs);
  const carriedMs = before.dateMs + latestMs - before.latestMs;
  const { era = before.era } = stamp;
  // By an earlier leader's time, the timers that have been set since could seem due too soon.
  if (era < before.era) return { ...before, latestMs, dateMs: carriedMs };
  const toldMs = stamp.dateMs === undefined ? carriedMs : stamp.dateMs + latestMs - stamp.latestMs;
  return {
    earliestMs: Math.max(before.earliestMs, stamp.earliestMs),
    latestMs,
    dateMs: toldMs < carriedMs - MAX_DATE_LEAD_MS ? toldMs : Math.max(toldMs, carriedMs),
    era,
  };
}
