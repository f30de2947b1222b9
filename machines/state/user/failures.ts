/** The latest timers and results that the machine threw at. No caller is there to be told. */
import type { AtomicStore, StoreReader } from '../state-machine.ts';
import { BUILT_IN_ERRORS } from './call.ts';
import type { ValueCodec } from './plain.ts';
import { BEYOND_ORDINALS, ordinal } from './rows.ts';
import type { FailureRecord } from './types.ts';

const MAX_FAILURES = 256;

const FAILURES = 'mf';
const END = FAILURES + BEYOND_ORDINALS;

export function recordFailure(
  store: AtomicStore,
  codec: ValueCodec,
  serial: number,
  failure: FailureRecord,
): void {
  const encode = (record: FailureRecord): Uint8Array => codec.encode(record, 'the failure');
  const { name } = failure.error;
  const gist = BUILT_IN_ERRORS.includes(name) ? { name, message: '' } : failure.error;
  store.putAs(FAILURES + ordinal(serial), encode(failure), encode({ ...failure, error: gist }));
  if (store.count(FAILURES, END) <= MAX_FAILURES) return;
  const [oldest] = store.keys(FAILURES, END);
  store.delete(oldest as string);
}

/** Oldest first. */
export function readFailures(store: StoreReader, codec: ValueCodec): FailureRecord[] {
  const read = (row: string): unknown => codec.decode(store.get(row) as Uint8Array);
  return Array.from(store.keys(FAILURES, END), read) as FailureRecord[];
}
