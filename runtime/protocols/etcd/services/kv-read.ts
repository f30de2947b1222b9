/** The calls that return entries. Those that may have more than memory holds get a LongAnswer. */
import type { Failure } from '../../../../actors/gateway/service.ts';
import { checkCommand, checkQuery } from '../../../../machines/state/kv/check.ts';
import type {
  DeleteResult,
  KvQuery,
  Operation,
  OperationResult,
  RangeRequest,
  ResultOf,
  TxnRequest,
  TxnResult,
} from '../../../../machines/state/kv/commands.ts';
import { KvError } from '../../../../machines/state/kv/errors.ts';
import { OUTLINE_FEATURE_LEVEL } from '../../../../machines/state/kv/outline.ts';
import { isReadOnly } from '../../../../machines/state/kv/txn.ts';
import type { Call, Handler, Route } from '../calls/call.ts';
import type { StoredEntries } from '../calls/stored-entries.ts';
import type { Message } from '../schema.ts';
import {
  deleteOf,
  deleteResponse,
  rangeOf,
  rangeResponse,
  txnOf,
  txnResponse,
} from './kv-translate.ts';
import { LongAnswer } from './long-answer.ts';

type Respond<Result, Response> = (header: Message<'ResponseHeader'>, result: Result) => Response;

abstract class EntriesCall<Response extends object> {
  protected readonly call: Call<Response>;
  #answer: LongAnswer<Response> | undefined;

  constructor(call: Call<Response>) {
    this.call = call;
  }

  close(): void {
    this.#answer?.close();
  }

  protected get answer(): LongAnswer<Response> {
    this.#answer ??= new LongAnswer(this.call);
    return this.#answer;
  }

  /** If there is no room for the answer, this peer's later state gives as good a one. */
  protected read<Query extends KvQuery>(
    route: Route,
    query: Query,
    respond: Respond<ResultOf<Query>, Response>,
    mend?: (failure: Failure) => boolean,
  ): void {
    const { call } = this;
    const reply = (result: ResultOf<Query>): void =>
      call.reply(respond(call.header(result.revision), result), () =>
        this.read('local', query, respond, mend),
      );
    call.submit(route, query, reply, mend);
  }

  /** Nearly every result is small. One that is refused as too large had no effect, and is outlined. */
  protected write<Command extends Operation>(
    command: Command,
    respond: Respond<ResultOf<Command>, Response>,
  ): void {
    const { call } = this;
    checkCommand(command, call.limits);
    const reply = (result: ResultOf<Command>): void =>
      call.reply(respond(call.header(result.revision), result));
    call.submit('command', command, reply, (failure) => {
      if (!isTooLarge(failure)) return false;
      if (call.access.service.status().featureLevel < OUTLINE_FEATURE_LEVEL) return false;
      const isTxn = command.op === 'txn';
      this.outline('command', isTxn ? command : { success: [command] }, (header, result) =>
        respond(header, (isTxn ? result : result.results[0]) as ResultOf<Command>),
      );
      return true;
    });
  }

  protected outline(
    route: Route,
    txn: Omit<TxnRequest, 'op'>,
    respond: Respond<TxnResult, Response>,
  ): void {
    const { call, answer } = this;
    const again = route === 'command' ? undefined : () => this.outline('local', txn, respond);
    call.submit<TxnResult>(route, { ...txn, op: 'outline' }, (result) => {
      const fill = this.#open(result);
      answer.send(() => respond(call.header(result.revision), fill() as TxnResult), again);
    });
  }

  /** Opens what an outline left unread. The function gives the result with that in its place. */
  #open(result: OperationResult): () => OperationResult {
    if ('results' in result) {
      const fills = result.results.map((each) => this.#open(each));
      return () => ({ ...result, results: fills.map((fill) => fill()) });
    }
    if (!result.unread) return () => result;
    const list = this.answer.open(result.unread.range, result.unread.moment);
    if ('entries' in result) return () => rangeResultOf(result.revision, list);
    return () => ({ ...result, previous: list }) as unknown as DeleteResult;
  }
}

export class RangeCall
  extends EntriesCall<Message<'RangeResponse'>>
  implements Handler<Message<'RangeRequest'>>
{
  receive(message: Message<'RangeRequest'>): void {
    const request = rangeOf(message);
    const route = message.serializable ? 'local' : 'query';
    if (request.end) this.#readMany(route, request);
    else this.read(route, request, rangeResponse);
  }

  /** The machine is asked for nothing but its place in the order of requests, and its permission. */
  #readMany(route: Route, request: RangeRequest): void {
    const { call, answer } = this;
    const { key, end, revision } = request;
    const query: RangeRequest = {
      op: 'range',
      key,
      end,
      revision,
      countOnly: true,
      skipCount: true,
    };
    call.submit(route, query, () => {
      const list = answer.open(request);
      const header = call.header(list.range.revision);
      answer.send(
        () => rangeResponse(header, rangeResultOf(list.range.revision, list)),
        () => this.#readMany('local', request),
      );
    });
  }
}

export class DeleteCall
  extends EntriesCall<Message<'DeleteRangeResponse'>>
  implements Handler<Message<'DeleteRangeRequest'>>
{
  receive(message: Message<'DeleteRangeRequest'>): void {
    this.write(deleteOf(message), deleteResponse);
  }
}

export class TxnCall
  extends EntriesCall<Message<'TxnResponse'>>
  implements Handler<Message<'TxnRequest'>>
{
  receive(message: Message<'TxnRequest'>): void {
    const txn = txnOf(message);
    if (isReadOnly(txn)) this.#readOnly(message, txn);
    else this.write(txn, txnResponse);
  }

  #readOnly({ success = [], failure = [] }: Message<'TxnRequest'>, txn: TxnRequest): void {
    checkQuery(txn, this.call.limits);
    const steps = [...success, ...failure];
    const mayBeStale = steps.length > 0 && steps.every((step) => step.requestRange?.serializable);
    const route = mayBeStale ? 'local' : 'query';
    if (readsMany(txn)) {
      this.outline(route, txn, txnResponse);
      return;
    }
    this.read(route, txn, txnResponse, (refusal) => {
      if (isTooLarge(refusal)) this.outline('local', txn, txnResponse);
      return isTooLarge(refusal);
    });
  }
}

function readsMany(operation: Operation): boolean {
  if (operation.op !== 'txn') return operation.op === 'range' && Boolean(operation.end);
  const { success = [], failure = [] } = operation;
  return success.some(readsMany) || failure.some(readsMany);
}

/** The request's shape has been checked, so "too many" is of the keys that it looked at. */
function isTooLarge({ cause }: Failure): boolean {
  const code = cause instanceof KvError && cause.code;
  return code === 'result-too-large' || code === 'too-many-operations';
}

/** The formats' `cut` takes StoredEntries wherever a response has entries. */
function rangeResultOf(revision: number, list: StoredEntries): ResultOf<RangeRequest> {
  return { revision, entries: list as never, more: list.more, count: list.count };
}
