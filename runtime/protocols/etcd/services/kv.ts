/** The KV service. */
import { checkCommand } from '../../../../machines/state/kv/check.ts';
import type { KvCommand, ResultOf } from '../../../../machines/state/kv/commands.ts';
import type { Call, Method } from '../calls/call.ts';
import { method, unary } from '../calls/method.ts';
import type { Message } from '../schema.ts';
import { DeleteCall, RangeCall, TxnCall } from './kv-read.ts';
import { putOf, putResponse } from './kv-translate.ts';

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
  method(
    'unary',
    'KV/DeleteRange',
    'kv/deleterange',
    ['DeleteRangeRequest', 'DeleteRangeResponse'],
    (call) => new DeleteCall(call),
  ),
  method('unary', 'KV/Txn', 'kv/txn', ['TxnRequest', 'TxnResponse'], (call) => new TxnCall(call)),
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
