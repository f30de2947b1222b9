/** The KV service. */
import { checkCommand, checkQuery } from '../../../../machines/state/kv/check.ts';
import type { KvCommand, ResultOf } from '../../../../machines/state/kv/commands.ts';
import { isReadOnly } from '../../../../machines/state/kv/txn.ts';
import type { Call, Method } from '../calls/call.ts';
import { method, unary } from '../calls/method.ts';
import type { Message } from '../schema.ts';
import { RangeCall, read } from './kv-read.ts';
import {
  deleteOf,
  deleteResponse,
  putOf,
  putResponse,
  txnOf,
  txnResponse,
} from './kv-translate.ts';

export const KV_METHODS: readonly Method[] = [
  method(
    'unary',
    'KV/Range',
    'kv/range',
    ['RangeRequest', 'RangeResponse'],
    (call) => new RangeCall(call),
  ),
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
  read(call, mayBeStale ? 'local' : 'query', body, txnResponse);
}
