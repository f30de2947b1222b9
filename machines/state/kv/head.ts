/** The machine's counters and settings, kept together so that a request reads them in one get. */
import { InvariantError } from '../../invariant.ts';
import type { Store, StoreReader } from '../state-machine.ts';
import { briefBytes, readUint48, writeUint48 } from './bytes.ts';
import type { Settings } from './commands.ts';
import { DEFAULT_SETTINGS, FIRST_SETTINGS, SETTINGS_FEATURE_LEVEL } from './limits.ts';
import { HEAD } from './tables.ts';

/** The version of everything that this machine stores. */
const FORMAT = 2;
const HEAD_BYTES = 73;
/** As it is written below SETTINGS_FEATURE_LEVEL. */
const FIRST_FORMAT = 1;
const FIRST_HEAD_BYTES = 49;

type Changeable<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] };

export interface Head extends Changeable<Settings> {
  revision: number;
  compactRevision: number;
  /** The latest that a client has compacted to. The store may have gone further by itself. */
  requestedCompaction: number;
  liveBytes: number;
  /** How many grants and renewals there have been. */
  renewals: number;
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

/** An empty store's. */
const FIRST_HEAD = encodeHead(
  {
    revision: 1,
    compactRevision: 0,
    requestedCompaction: 0,
    liveBytes: 0,
    renewals: 0,
    items: 0,
    ...FIRST_SETTINGS,
  },
  FIRST_FORMAT,
).slice();

export function readHead(store: StoreReader): Head {
  const bytes = store.get(HEAD) ?? FIRST_HEAD;
  const isFirst = bytes[0] === FIRST_FORMAT;
  if (!isFirst && bytes[0] !== FORMAT) {
    throw new InvariantError(
      `the key-value data has format ${bytes[0]}, and this release reads up to format ${FORMAT}: ` +
        'run the release that wrote it',
    );
  }
  const head = {
    revision: readUint48(bytes, 1),
    compactRevision: readUint48(bytes, 7),
    liveBytes: readUint48(bytes, 13),
    renewals: readUint48(bytes, 19),
    quotaBytes: readUint48(bytes, 25),
    historyBytes: readUint48(bytes, 31),
    historyRevisions: readUint48(bytes, 37),
    items: readUint48(bytes, 43),
    historyMs: isFirst ? FIRST_SETTINGS.historyMs : readUint48(bytes, 49),
    maxRequestBytes: isFirst ? FIRST_SETTINGS.maxRequestBytes : readUint48(bytes, 55),
    maxTxnOps: isFirst ? FIRST_SETTINGS.maxTxnOps : readUint48(bytes, 61),
    requestedCompaction: readUint48(bytes, isFirst ? 7 : 67),
  };
  if (isFirst && store.featureLevel >= SETTINGS_FEATURE_LEVEL) renewDefaults(head);
  return head;
}

/** A cluster that chose either bound of its history keeps both, and gets no third. */
function renewDefaults(head: Head): void {
  if (head.historyBytes !== FIRST_SETTINGS.historyBytes) return;
  if (head.historyRevisions !== FIRST_SETTINGS.historyRevisions) return;
  head.historyBytes = DEFAULT_SETTINGS.historyBytes;
  head.historyRevisions = DEFAULT_SETTINGS.historyRevisions;
  head.historyMs = DEFAULT_SETTINGS.historyMs;
}

export function writeHead(store: Store, head: Head): void {
  const format = store.featureLevel >= SETTINGS_FEATURE_LEVEL ? FORMAT : FIRST_FORMAT;
  store.put(HEAD, encodeHead(head, format));
}

function encodeHead(head: Head, format: number): Uint8Array {
  const bytes = briefBytes(format === FIRST_FORMAT ? FIRST_HEAD_BYTES : HEAD_BYTES);
  bytes[0] = format;
  writeUint48(bytes, 1, head.revision);
  writeUint48(bytes, 7, head.compactRevision);
  writeUint48(bytes, 13, head.liveBytes);
  writeUint48(bytes, 19, head.renewals);
  writeUint48(bytes, 25, head.quotaBytes);
  writeUint48(bytes, 31, head.historyBytes);
  writeUint48(bytes, 37, head.historyRevisions);
  writeUint48(bytes, 43, head.items);
  if (format === FIRST_FORMAT) return bytes;
  writeUint48(bytes, 49, head.historyMs);
  writeUint48(bytes, 55, head.maxRequestBytes);
  writeUint48(bytes, 61, head.maxTxnOps);
  writeUint48(bytes, 67, head.requestedCompaction);
  return bytes;
}

export function currentRevision(store: StoreReader): number {
  return readHead(store).revision;
}
