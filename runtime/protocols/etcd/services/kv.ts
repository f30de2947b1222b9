/** The KV service. */
import { checkCommand, checkQuery } from '../../../../machines/state/kv/check.ts';
import type {
  KvCommand,
  RangeRequest,
  RangeResult,
  ResultOf,
  TxnResult,
} from '../../../../machines/state/kv/commands.ts';
import { isReadOnly } from '../../../../machines/state/kv/txn.ts';
import type { Call, Method } from '../calls/call.ts';
import { unary } from '../calls/method.ts';
import type { Message } from '../schema.ts';
import {
  deleteOf,
  deleteResponse,
  putOf,
  putResponse,
  rangeOf,
  rangeResponse,
  txnOf,
  txnResponse,
} from './kv-translate.ts';

/** Small enough that reading and encoding one does not hold up other requests. */
export const PAGE_BYTES = 512 * 1024;

export const KV_METHODS: readonly Method[] = [
  unary('KV/Range', 'kv/range', ['RangeRequest', 'RangeResponse'], range),
  unary('KV/Put', 'kv/put', ['PutRequest', 'PutResponse'], (request, call) =>
    write(call, putOf(request), putResponse),
  ),
  unary(
    'KV/DeleteRange',
    'kv/deleterange',
    ['DeleteRangeRequest', 'DeleteRangeResponse'],
    (request, call) => write(call, deleteOf(request), deleteResponse),
  ),
  unary('KV/Txn', 'kv/txn', ['TxnRequest', 'TxnResponse'], txn),
  unary(
    'KV/Compact',
    'kv/compaction',
    ['CompactionRequest', 'HeaderResponse'],
    ({ revision = 0 }, call) =>
      write(call, { op: 'compact', revision: Math.max(revision, 0) }, (header) => ({ header })),
  ),
];

/** Serves a unary call that is one command. */
export function write<Command extends KvCommand, Response extends object>(
  call: Call<Response>,
  command: Command,
  respond: (header: Message<'ResponseHeader'>, result: ResultOf<Command>) => Response,
): void {
  checkCommand(command, call.limits);
  call.submit<ResultOf<Command>>('command', command, (result) =>
    call.reply(respond(call.header(result.revision), result)),
  );
}

function txn(request: Message<'TxnRequest'>, call: Call<Message<'TxnResponse'>>): void {
  const body = txnOf(request);
  if (!isReadOnly(body)) {
    write(call, body, txnResponse);
    return;
  }
  checkQuery(body, call.limits);
  const steps = [...(request.success ?? []), ...(request.failure ?? [])];
  const mayBeStale = steps.length > 0 && steps.every((step) => step.requestRange?.serializable);
  call.submit<TxnResult>(mayBeStale ? 'local' : 'query', body, (result) =>
    call.reply(txnResponse(call.header(result.revision), result)),
  );
}

type RangeCall = Call<Message<'RangeResponse'>>;

function range(request: Message<'RangeRequest'>, call: RangeCall): void {
  let body = rangeOf(request);
  if (body.end) {
    // Only a range in the order of its keys can be taken up where a page left off.
    const isPaged = (body.sortBy ?? 'key') === 'key';
    body = isPaged ? { ...body, maxBytes: PAGE_BYTES } : { ...body, whole: true };
  }
  call.submit<RangeResult>(request.serializable ? 'local' : 'query', body, (first) => {
    if (isLastPage(body, first)) call.reply(rangeResponse(call.header(first.revision), first));
    else gather(call, { ...body, revision: body.revision ?? first.revision }, first, first);
  });
}

function isLastPage({ limit }: RangeRequest, { more, entries }: RangeResult): boolean {
  return !more || entries.length === limit;
}

/** This peer has applied the revision of the first page, so it reads the others by itself. */
function gather(
  call: RangeCall,
  request: RangeRequest,
  page: RangeResult,
  { revision, count }: Pick<RangeResult, 'revision' | 'count'>,
): void {
  call.append('kvs', page.entries);
  if (isLastPage(request, page)) {
    call.reply({ header: call.header(revision), more: page.more, count });
    return;
  }
  const lastKey = page.entries.at(-1)?.key ?? '';
  // An end of one zero byte would mean no end, but no key comes before that one to be left over.
  const rest = request.descending ? { end: lastKey } : { key: `${lastKey}\0` };
  const limit = request.limit && request.limit - page.entries.length;
  const next = { ...request, ...rest, limit, skipCount: true };
  call.later(() =>
    call.submit<RangeResult>('local', next, (page) =>
      gather(call, next, page, { revision, count }),
    ),
  );
}
