/** The key-value state machine. See docs/reference/data-model.md and docs/internals/formats.md. */
import type { StateMachine, Store, StoreReader } from '../state-machine.ts';
import { checkCommand, checkQuery } from './check.ts';
import type {
  KvAnswer,
  KvCommand,
  KvQuery,
  KvResult,
  ResultOf,
  StatusResult,
  TxnResult,
} from './commands.ts';
import { autoCompact, boundHistory, boundTombstones, compact } from './compaction.ts';
import { KvError } from './errors.ts';
import { readEvents } from './events.ts';
import { hashKeys } from './hash.ts';
import { type Head, readHead, type View, writeHead } from './head.ts';
import { describeLease, expire, grant, listLeases, renew, revoke } from './leases.ts';
import { MAX_ITEMS, SETTINGS_FEATURE_LEVEL } from './limits.ts';
import { OUTLINE_FEATURE_LEVEL, outline, requireUnreadKept } from './outline.ts';
import { range } from './range.ts';
import { configure, declare, settingsOf } from './settings.ts';
import { skip } from './skip.ts';
import { countIn, EVERYTHING, LEASES, LIVE } from './tables.ts';
import { transact } from './txn.ts';
import { Writer } from './writer.ts';
import { deleteRange, put } from './writes.ts';

export { checkCommand, checkQuery } from './check.ts';
export type * from './commands.ts';
export { KvError, type KvErrorCode } from './errors.ts';
export { currentRevision } from './head.ts';
export { isReadOnly } from './txn.ts';

export const kvMachine: StateMachine<KvCommand, KvResult, KvQuery, KvAnswer> = {
  apply: applyKv,
  query: queryKv,
};

/** A refusal may come after some writes: the caller undoes them, as for any state machine. */
export function applyKv<Command extends KvCommand>(
  command: Command,
  store: Store,
): ResultOf<Command> {
  const writer = new Writer(store);
  const { head } = writer;
  checkCommand(command, head);
  const liveBytesBefore = head.liveBytes;
  const result = execute(writer, command);
  if (head.liveBytes > liveBytesBefore || head.items > MAX_ITEMS) requireRoom(head);
  if (head.revision === writer.nextRevision) {
    boundHistory(writer);
    if (command.op !== 'put') boundTombstones(writer);
  }
  if (command.op === 'outline') requireUnreadKept(store, result as TxnResult);
  writeHead(store, head);
  return result as ResultOf<Command>;
}

export function queryKv<Query extends KvQuery>(query: Query, store: StoreReader): ResultOf<Query> {
  const head = readHead(store);
  checkQuery(query, head);
  return answer({ store, head }, query) as ResultOf<Query>;
}

function execute(writer: Writer, command: KvCommand): KvResult {
  switch (command.op) {
    case 'put':
      return put(writer, command);
    case 'delete':
      return deleteRange(writer, command);
    case 'range':
      return range(writer, command);
    case 'txn':
      return transact(writer, command);
    case 'outline':
      if (writer.store.featureLevel >= OUTLINE_FEATURE_LEVEL) return outline(writer, command);
      throw new KvError('bad-request', `an outline needs feature level ${OUTLINE_FEATURE_LEVEL}`);
    case 'compact':
      return compact(writer, command);
    case 'autoCompact':
      return autoCompact(writer, command);
    case 'configure':
      configure(writer, command);
      return status(writer);
    case 'declare':
      return declare(writer, command);
    case 'skip':
      return skip(writer, command);
    case 'grant':
      return grant(writer, command);
    case 'renew':
      return renew(writer, command);
    case 'revoke':
      return revoke(writer, command);
    case 'expire':
      return expire(writer, command);
  }
}

function answer(view: View, query: KvQuery): KvAnswer {
  switch (query.op) {
    case 'range':
      return range(view, query);
    case 'txn':
      return transact(view, query);
    case 'outline':
      return outline(view, query);
    case 'events':
      return readEvents(view, query);
    case 'hash':
      return hashKeys(view, query);
    case 'lease':
      return describeLease(view, query);
    case 'leases':
      return listLeases(view, query);
    case 'status':
      return status(view);
  }
}

function requireRoom({ items, liveBytes, quotaBytes }: Head): void {
  if (items > MAX_ITEMS) {
    throw new KvError(
      'quota-exceeded',
      `the write would bring the store to over ${MAX_ITEMS} keys and leases: delete some`,
    );
  }
  if (liveBytes > quotaBytes) {
    throw new KvError(
      'quota-exceeded',
      `the write would bring the data to ${liveBytes} bytes, over the quota of ${quotaBytes}: ` +
        'delete keys, or raise the quota',
    );
  }
}

function status({ store, head }: View): StatusResult {
  const { revision, compactRevision, liveBytes, quotaBytes, historyBytes, historyRevisions } = head;
  return {
    revision,
    compactRevision,
    keys: countIn(store, LIVE, EVERYTHING),
    leases: countIn(store, LEASES, EVERYTHING),
    liveBytes,
    historyBytes: store.journal.bytes,
    settings:
      store.featureLevel >= SETTINGS_FEATURE_LEVEL
        ? settingsOf(head)
        : { quotaBytes, historyBytes, historyRevisions },
  };
}
