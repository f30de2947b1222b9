/** Between the public interface and the key-value machine's requests and results. */
import type * as Kv from '../../machines/state/kv/commands.ts';
import { RefusedError } from './errors.ts';
import type * as Api from './types.ts';

const NON_ASCII = /[\u0080-\uffff]/;
/** As a key, the lowest. As an end, it leaves the range open. */
const ZERO = '\0';

export function bytesOf(input: Api.Bytes): Uint8Array {
  if (typeof input === 'string') return Buffer.from(input);
  if (input instanceof Uint8Array) return input;
  throw new RefusedError('bad-request', 'a key or value must be a string or a Uint8Array');
}

export function keyOf(input: Api.Bytes): Kv.Key {
  if (typeof input === 'string' && !NON_ASCII.test(input)) return input;
  return Buffer.from(bytesOf(input)).toString('latin1');
}

export function rangeOf(keys: Api.Keys): Kv.KeyRange {
  if (typeof keys !== 'object' || !keys || keys instanceof Uint8Array) return { key: keyOf(keys) };
  if ('prefix' in keys) return prefixRange(keyOf(keys.prefix));
  const key = keyOf(keys.from) || ZERO;
  if (keys.to === undefined) return { key, end: ZERO };
  const end = keyOf(keys.to);
  // An empty range, spelt so that its end cannot be taken for one of the special ones.
  return end > key ? { key, end } : { key: '\x01', end: '\x01' };
}

export function prefixRange(prefix: string): Kv.KeyRange {
  let last = prefix.length - 1;
  while (prefix[last] === '\xff') last--;
  if (last < 0) return { key: prefix || ZERO, end: ZERO };
  const end = prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1);
  return { key: prefix, end };
}

function leaseIdOf(lease: Api.Lease | Api.LeaseId): Kv.LeaseId {
  return typeof lease === 'object' ? lease.id : lease;
}

/** Here and below, fields that are not wanted are left out, since even undefined ones take room. */
export function putRequest(
  key: Api.Bytes,
  value: Api.Bytes,
  { lease, previous }: Api.PutSettings = {},
): Kv.PutRequest {
  const request: Mutable<Kv.PutRequest> = { op: 'put', key: keyOf(key), value: bytesOf(value) };
  if (lease !== undefined) request.lease = leaseIdOf(lease);
  if (previous) request.prevKv = true;
  return request;
}

type Mutable<Type> = { -readonly [Field in keyof Type]: Type[Field] };

export function deleteRequest(keys: Api.Keys, settings: Api.DeleteSettings = {}): Kv.DeleteRequest {
  return { op: 'delete', ...rangeOf(keys), ...(settings.previous && { prevKv: true }) };
}

export function rangeRequest(
  { key, end }: Kv.KeyRange,
  { revision, limit, descending, keysOnly }: Api.RangeSettings = {},
): Kv.RangeRequest {
  return { op: 'range', key, end, revision, limit, descending, keysOnly, skipCount: true };
}

export function txnRequest(transaction: Api.Transaction): Kv.TxnRequest {
  const { when = [], success = [], failure = [], ...rest } = transaction;
  // A misspelt `when` would otherwise make the writes unconditional.
  const stray = Object.keys(rest).find((field) => field !== 'op');
  if (stray !== undefined) {
    throw new RefusedError(
      'bad-request',
      `a transaction has when, success and failure, not ${stray}`,
    );
  }
  return {
    op: 'txn',
    compare: when.map(compareOf),
    success: success.map(operationOf),
    failure: failure.map(operationOf),
  };
}

function compareOf({ key, is = '=', ...fields }: Api.Condition): Kv.Compare {
  const [field, ...others] = Object.entries(fields);
  if (!field || others.length > 0) {
    throw new RefusedError(
      'bad-request',
      'a condition needs exactly one of value, version, createRevision, modRevision and lease',
    );
  }
  const [target, given] = field;
  const operand = target === 'value' ? bytesOf(given as Api.Bytes) : leaseIdOf(given as number);
  return { ...rangeOf(key), target, is, operand } as Kv.Compare;
}

function operationOf(operation: Api.Operation): Kv.Operation {
  switch (operation.op) {
    case 'get':
      return rangeRequest(rangeOf(operation.key), operation);
    case 'put':
      return putRequest(operation.key, operation.value, operation);
    case 'delete':
      return deleteRequest(operation.key, operation);
    case 'transaction':
      return txnRequest(operation);
    default:
      throw new RefusedError('bad-request', 'an op must be get, put, delete or transaction');
  }
}

/** The value is copied, so that keeping it does not keep the whole frame that it came in. */
export function entryOf(entry: Kv.Entry): Api.Entry {
  const { key, value, createRevision, modRevision, version, lease } = entry;
  return {
    key: Buffer.from(key, 'latin1'),
    value: Buffer.from(value),
    createRevision,
    modRevision,
    version,
    lease,
  };
}

export function eventOf({ type, entry, previous }: Kv.KvEvent): Api.WatchEvent {
  return { type, ...entryOf(entry), ...(previous && { previous: entryOf(previous) }) };
}

export function putResult({ revision, previous }: Kv.PutResult): Api.PutResult {
  return previous ? { revision, previous: entryOf(previous) } : { revision };
}

export function deleteResult({ revision, deleted, previous }: Kv.DeleteResult): Api.DeleteResult {
  return { revision, deleted, ...(previous && { previous: previous.map(entryOf) }) };
}

export function pageOf(request: Kv.RangeRequest, result: Kv.RangeResult): Api.Page {
  const revision = request.revision || result.revision;
  return { entries: result.entries.map(entryOf), more: result.more, revision };
}

export function txnResult(request: Kv.TxnRequest, result: Kv.TxnResult): Api.TransactionResult {
  const { revision, succeeded, results } = result;
  const branch = (succeeded ? request.success : request.failure) ?? [];
  return { revision, succeeded, results: branch.map((step, at) => resultOf(step, results[at])) };
}

function resultOf(request: Kv.Operation, result: unknown): Api.OperationResult {
  switch (request.op) {
    case 'range':
      return { op: 'get', ...pageOf(request, result as Kv.RangeResult) };
    case 'put':
      return { op: 'put', ...putResult(result as Kv.PutResult) };
    case 'delete':
      return { op: 'delete', ...deleteResult(result as Kv.DeleteResult) };
    case 'txn':
      return { op: 'transaction', ...txnResult(request, result as Kv.TxnResult) };
  }
}
