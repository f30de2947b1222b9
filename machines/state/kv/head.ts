/** The machine's counters and settings, kept together so that a request reads them in one get. */
import { InvariantError } from '../../invariant.ts';
import type { Store, StoreReader } from '../state-machine.ts';
import { readUint48, writeUint48 } from './bytes.ts';
import { DEFAULT_SETTINGS } from './limits.ts';
import { HEAD } from './tables.ts';

/** The version of everything that this machine stores. */
const FORMAT = 1;
const HEAD_BYTES = 49;

export interface Head {
  revision: number;
  compactRevision: number;
  liveBytes: number;
  /** How many grants and renewals there have been. */
  renewals: number;
  quotaBytes: number;
  historyBytes: number;
  historyRevisions: number;
  /** Live keys and leases. */
  items: number;
}

/** The store as one request sees it. */
export interface View {
  readonly store: StoreReader;
  readonly head: Readonly<Head>;
  /** Told of the keys and changes that a scan looks at. It throws at too many. */
  readonly visit?: (count: number) => void;
}

export function readHead(store: StoreReader): Head {
  const bytes = store.get(HEAD);
  if (bytes === undefined) {
    const counters = { revision: 1, compactRevision: 0, liveBytes: 0, renewals: 0 };
    return { ...counters, ...DEFAULT_SETTINGS, items: 0 };
  }
  if (bytes[0] !== FORMAT) {
    throw new InvariantError(
      `the key-value data has format ${bytes[0]}, and this release reads format ${FORMAT}: ` +
        'run the release that wrote it',
    );
  }
  return {
    revision: readUint48(bytes, 1),
    compactRevision: readUint48(bytes, 7),
    liveBytes: readUint48(bytes, 13),
    renewals: readUint48(bytes, 19),
    quotaBytes: readUint48(bytes, 25),
    historyBytes: readUint48(bytes, 31),
    historyRevisions: readUint48(bytes, 37),
    items: readUint48(bytes, 43),
  };
}

export function writeHead(store: Store, head: Head): void {
  const bytes = new Uint8Array(HEAD_BYTES);
  bytes[0] = FORMAT;
  writeUint48(bytes, 1, head.revision);
  writeUint48(bytes, 7, head.compactRevision);
  writeUint48(bytes, 13, head.liveBytes);
  writeUint48(bytes, 19, head.renewals);
  writeUint48(bytes, 25, head.quotaBytes);
  writeUint48(bytes, 31, head.historyBytes);
  writeUint48(bytes, 37, head.historyRevisions);
  writeUint48(bytes, 43, head.items);
  store.put(HEAD, bytes);
}

export function currentRevision(store: StoreReader): number {
  return readHead(store).revision;
}
