/**
 * Changing the settings, on request or by peers' flags. A flag takes effect when a majority of the
 * voters come to have it with one value. So no single peer changes the cluster, and a restart with
 * the same flags undoes no change that was made at run time.
 */
import type { StoreReader } from '../state-machine.ts';
import { unknownFormat } from '../unknown-format.ts';
import { compareBytes, NO_BYTES, readUint48, UINT48_BYTES, writeUint48 } from './bytes.ts';
import type { ConfigureRequest, DeclareRequest, Revised, Settings } from './commands.ts';
import { boundHistory } from './compaction.ts';
import { KvError } from './errors.ts';
import type { Head } from './head.ts';
import { SETTING_NAMES, SETTINGS_FEATURE_LEVEL } from './limits.ts';
import { FLAGS } from './tables.ts';
import type { Writer } from './writer.ts';

const FORMAT = 1;
/** The row of the flags that last had a majority. */
const ADOPTED = FLAGS;
const FIELD_BYTES = 1 + UINT48_BYTES;
/** One flag gives both, so a new value of it must also lift a bound of the other mode. */
const RETENTION: readonly (keyof Settings)[] = ['historyMs', 'historyRevisions'];

type Flags = { -readonly [Name in keyof Settings]?: number };

export function settingsOf(head: Readonly<Head>): Settings {
  const { quotaBytes, historyBytes, historyRevisions, historyMs, maxRequestBytes, maxTxnOps } =
    head;
  return { quotaBytes, historyBytes, historyRevisions, historyMs, maxRequestBytes, maxTxnOps };
}

export function configure(writer: Writer, request: ConfigureRequest): void {
  const { historyMs, maxRequestBytes, maxTxnOps, historyRevisions } = request;
  const isNew = (historyMs ?? maxRequestBytes ?? maxTxnOps) !== undefined || historyRevisions === 0;
  if (isNew && writer.store.featureLevel < SETTINGS_FEATURE_LEVEL) {
    throw new KvError(
      'bad-request',
      `that setting needs feature level ${SETTINGS_FEATURE_LEVEL}: start every member, on this release`,
    );
  }
  for (const name of SETTING_NAMES) writer.head[name] = request[name] ?? writer.head[name];
  boundHistory(writer);
}

export function declare(writer: Writer, request: DeclareRequest): Revised {
  const { store, head } = writer;
  const before = readFlags(store, ADOPTED);
  const adopted = adopt(store, request);
  const changed = SETTING_NAMES.filter(
    (name) => adopted[name] !== undefined && adopted[name] !== before[name],
  );
  if (changed.some((name) => RETENTION.includes(name))) changed.push(...RETENTION);
  for (const name of changed) head[name] = adopted[name] ?? head[name];
  store.put(rowOf(request.seat), encodeFlags(request));
  store.put(ADOPTED, encodeFlags(adopted));
  boundHistory(writer);
  return { revision: head.revision };
}

/** Whether the declaration would change nothing. */
export function isDeclared(store: StoreReader, request: DeclareRequest): boolean {
  const holds = (row: string, flags: Flags): boolean =>
    compareBytes(encodeFlags(readFlags(store, row)), encodeFlags(flags)) === 0;
  return holds(rowOf(request.seat), request) && holds(ADOPTED, adopt(store, request));
}

/** For each setting, what a majority asks for, which may be nothing. With no majority it stays. */
function adopt(store: StoreReader, request: DeclareRequest): Flags {
  const adopted = readFlags(store, ADOPTED);
  const ballots = request.voters.map((seat) =>
    seat === request.seat ? request : readFlags(store, rowOf(seat)),
  );
  for (const name of SETTING_NAMES) {
    for (const { [name]: value } of ballots) {
      const votes = ballots.filter((flags) => flags[name] === value).length;
      if (2 * votes > ballots.length) adopted[name] = value;
    }
  }
  return adopted;
}

function rowOf(seat: number): string {
  return FLAGS + String.fromCharCode(seat);
}

function readFlags(store: StoreReader, row: string): Flags {
  const bytes = store.get(row) ?? NO_BYTES;
  if (bytes.length > 0 && bytes[0] !== FORMAT) {
    throw unknownFormat("the peers' flags", bytes[0], FORMAT);
  }
  const flags: Flags = {};
  SETTING_NAMES.forEach((name, index) => {
    const at = 1 + index * FIELD_BYTES;
    if (bytes[at]) flags[name] = readUint48(bytes, at + 1);
  });
  return flags;
}

function encodeFlags(flags: Flags): Uint8Array {
  const bytes = new Uint8Array(1 + SETTING_NAMES.length * FIELD_BYTES);
  bytes[0] = FORMAT;
  SETTING_NAMES.forEach((name, index) => {
    const at = 1 + index * FIELD_BYTES;
    bytes[at] = Number(flags[name] !== undefined);
    writeUint48(bytes, at + 1, flags[name] ?? 0);
  });
  return bytes;
}
