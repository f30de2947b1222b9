/** Between etcd's key-value messages and the store's requests and results. */
import { NO_BYTES } from '../../../../machines/state/kv/bytes.ts';
import type {
  Compare,
  DeleteRequest,
  DeleteResult,
  Operation,
  OperationResult,
  PutRequest,
  PutResult,
  RangeRequest,
  RangeResult,
  TxnRequest,
  TxnResult,
} from '../../../../machines/state/kv/commands.ts';
import { malformed, refusal } from '../errors.ts';
import type { Message } from '../schema.ts';

const TARGETS = {
  KEY: 'key',
  VERSION: 'version',
  CREATE: 'createRevision',
  MOD: 'modRevision',
  VALUE: 'value',
  LEASE: 'lease',
} as const;
const RELATIONS = { EQUAL: '=', GREATER: '>', LESS: '<', NOT_EQUAL: '!=' } as const;

export function putOf(request: Message<'PutRequest'>): PutRequest {
  return { op: 'put', key: '', ...request };
}

export function deleteOf({
  key = '',
  rangeEnd,
  prevKv,
}: Message<'DeleteRangeRequest'>): DeleteRequest {
  return { op: 'delete', key, end: rangeEnd, prevKv };
}

export function rangeOf(request: Message<'RangeRequest'>): RangeRequest {
  const range: { -readonly [Name in keyof RangeRequest]: RangeRequest[Name] } = {
    op: 'range',
    key: request.key ?? '',
  };
  const { rangeEnd, sortTarget, sortOrder, keysOnly, countOnly } = request;
  if (rangeEnd) range.end = rangeEnd;
  if (sortTarget) range.sortBy = TARGETS[sortTarget];
  if (sortOrder === 'DESCEND') range.descending = true;
  if (keysOnly) range.keysOnly = true;
  if (countOnly) range.countOnly = true;
  // The store takes no negative number. To etcd, one is no limit, no revision and no minimum.
  const { limit = 0, revision = 0, minModRevision = 0, minCreateRevision = 0 } = request;
  if (limit > 0) range.limit = limit;
  if (revision > 0) range.revision = revision;
  if (minModRevision > 0) range.minModRevision = minModRevision;
  if (minCreateRevision > 0) range.minCreateRevision = minCreateRevision;
  // No key is within a negative maximum, and none is within a maximum of 1.
  const { maxModRevision, maxCreateRevision } = request;
  if (maxModRevision) range.maxModRevision = Math.max(maxModRevision, 1);
  if (maxCreateRevision) range.maxCreateRevision = Math.max(maxCreateRevision, 1);
  return range;
}

export function txnOf({
  compare = [],
  success = [],
  failure = [],
}: Message<'TxnRequest'>): TxnRequest {
  return {
    op: 'txn',
    compare: compare.map(compareOf),
    success: success.map(operationOf),
    failure: failure.map(operationOf),
  };
}

function compareOf(compare: Message<'Compare'>): Compare {
  const { key = '', rangeEnd: end, result = 'EQUAL' } = compare;
  const target = TARGETS[compare.target ?? 'VERSION'];
  const operand = compare[target] ?? (target === 'value' ? NO_BYTES : 0);
  return { key, ...(end && { end }), is: RELATIONS[result], target, operand } as Compare;
}

function operationOf(operation: Message<'RequestOp'>): Operation {
  const { requestRange, requestPut, requestDeleteRange, requestTxn } = operation;
  if (Object.keys(operation).length > 1) throw malformed('an operation holds several requests');
  if (requestRange) return { ...rangeOf(requestRange), whole: true };
  if (requestPut) return putOf(requestPut);
  if (requestDeleteRange) return deleteOf(requestDeleteRange);
  if (requestTxn) return txnOf(requestTxn);
  // This is etcd's word for an empty operation.
  throw refusal('key-not-found');
}

type Header = Message<'ResponseHeader'>;

export function rangeResponse(
  header: Header,
  { entries, more, count }: RangeResult,
): Message<'RangeResponse'> {
  return { header, kvs: entries, more, count };
}

export function putResponse(header: Header, { previous }: PutResult): Message<'PutResponse'> {
  return { header, prevKv: previous };
}

export function deleteResponse(
  header: Header,
  { deleted, previous }: DeleteResult,
): Message<'DeleteRangeResponse'> {
  return { header, deleted, prevKvs: previous };
}

export function txnResponse(
  header: Header,
  { succeeded, results }: TxnResult,
): Message<'TxnResponse'> {
  return { header, succeeded, responses: results.map(responseOf) };
}

function responseOf(result: OperationResult): Message<'ResponseOp'> {
  const header = { revision: result.revision };
  if ('entries' in result) return { responseRange: rangeResponse(header, result) };
  if ('deleted' in result) return { responseDeleteRange: deleteResponse(header, result) };
  if ('results' in result) return { responseTxn: txnResponse(header, result) };
  return { responsePut: putResponse(header, result) };
}
