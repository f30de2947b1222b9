import type { StoreReader } from '../state-machine.ts';
import type { Entry } from './commands.ts';
import { KvError } from './errors.ts';
import { MAX_RESULT_BYTES, SETTINGS_FEATURE_LEVEL } from './limits.ts';
import { entryBytes } from './record.ts';

/** Counts the entries of one result, and refuses one that is too large to hold. */
export class ResultSize {
  bytes = 0;
  readonly #store: StoreReader;
  #largestBytes = 0;

  constructor(store: StoreReader) {
    this.#store = store;
  }

  add(entry: Entry): void {
    const bytes = entryBytes(entry);
    this.bytes += bytes;
    this.#largestBytes = Math.max(this.#largestBytes, bytes);
    if (this.bytes <= MAX_RESULT_BYTES) return;
    // Whatever a request may write can be read.
    const isSpared = this.#store.featureLevel >= SETTINGS_FEATURE_LEVEL;
    if (isSpared && this.bytes - this.#largestBytes <= MAX_RESULT_BYTES) return;
    throw new KvError(
      'result-too-large',
      `the result would exceed ${MAX_RESULT_BYTES} bytes: ` +
        'use smaller ranges, or leave out prevKv and read the keys in pages',
    );
  }
}
