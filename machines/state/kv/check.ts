/** The checks that need no state. Protocols run them first, to keep bad requests out of the log. */
import type {
  Compare,
  KvCommand,
  KvQuery,
  KvRequest,
  Operation,
  RequestLimits,
  TxnRequest,
} from './commands.ts';
import { KvError } from './errors.ts';
import {
  DEFAULT_LIMITS,
  MAX_KEY_BYTES,
  MAX_NESTING,
  MAX_TTL_SECONDS,
  maxTotalOperations,
} from './limits.ts';
import { COMPARISONS, checkShape, type Family, requests } from './shapes.ts';

/** What a request may be, and what a transaction in it may hold. */
interface Grammar {
  readonly requests: Family;
  readonly operations: Family;
}

const OPERATIONS = ['put', 'delete', 'range', 'txn'] as const;
const READS = ['range', 'txn'] as const;
const LEASE_OPS = ['grant', 'renew', 'revoke', 'expire'] as const;
const UPKEEP_OPS = ['compact', 'autoCompact', 'configure', 'declare', 'skip'] as const;
export const COMMAND_OPS = [...OPERATIONS, 'outline', ...UPKEEP_OPS, ...LEASE_OPS] as const;
export const QUERY_OPS = [
  ...READS,
  'outline',
  'events',
  'hash',
  'lease',
  'leases',
  'status',
] as const;

const COMMANDS: Grammar = {
  requests: requests('a command', COMMAND_OPS),
  operations: requests('an operation of a transaction', OPERATIONS),
};

const QUERIES: Grammar = {
  requests: requests('a query', QUERY_OPS),
  operations: requests('an operation of a transaction sent as a query', READS),
};

interface Tally {
  readonly limits: RequestLimits;
  bytes: number;
  operations: number;
}

export function checkCommand(input: unknown, limits = DEFAULT_LIMITS): asserts input is KvCommand {
  check(input, COMMANDS, limits);
}

export function checkQuery(input: unknown, limits = DEFAULT_LIMITS): asserts input is KvQuery {
  check(input, QUERIES, limits);
}

function check(input: unknown, grammar: Grammar, limits: RequestLimits): void {
  const tally = { limits, bytes: 0, operations: 0 };
  const request = checkPart<KvRequest>(input, grammar.requests, tally);
  checkRules(request);
  if (request.op !== 'txn' && request.op !== 'outline') return;
  checkTxn(request, grammar, tally, limits.maxTxnOps, 1);
  if (mayWriteTwice(request.success)) checkWrites(request.success);
  if (mayWriteTwice(request.failure)) checkWrites(request.failure);
}

function mayWriteTwice(branch: readonly Operation[] = []): boolean {
  return branch.length > 1 || branch[0]?.op === 'txn';
}

function checkPart<Part extends KvRequest | Compare>(
  input: unknown,
  family: Family,
  tally: Tally,
): Part {
  tally.bytes += checkShape(input, family);
  const { maxRequestBytes } = tally.limits;
  if (tally.bytes > maxRequestBytes) {
    throw new KvError(
      'request-too-large',
      `the request holds over ${maxRequestBytes} bytes of keys and values: split it up`,
    );
  }
  const { key } = input as { key?: string };
  if (key !== undefined && key.length > MAX_KEY_BYTES) {
    throw new KvError('request-too-large', `a key is over ${MAX_KEY_BYTES} bytes: shorten it`);
  }
  if (key === '') {
    throw new KvError('empty-key', 'the key is empty: give at least one byte');
  }
  return input as Part;
}

function checkRules(request: KvRequest): void {
  if (request.op === 'put' && request.ignoreValue && request.value?.length) {
    throw new KvError('value-provided', 'the put has both a value and ignoreValue: drop one');
  }
  if (request.op === 'put' && request.ignoreLease && request.lease) {
    throw new KvError('lease-provided', 'the put has both a lease and ignoreLease: drop one');
  }
  if (request.op === 'grant' && request.ttlSeconds > MAX_TTL_SECONDS) {
    throw new KvError('ttl-too-large', `the TTL is too long: use at most ${MAX_TTL_SECONDS} s`);
  }
}

function checkTxn(
  { compare = [], success = [], failure = [] }: Omit<TxnRequest, 'op'>,
  grammar: Grammar,
  tally: Tally,
  allowance: number,
  depth: number,
): void {
  const longest = Math.max(compare.length, success.length, failure.length);
  tally.operations += compare.length + success.length + failure.length;
  const maxTotal = maxTotalOperations(tally.limits);
  if (longest > allowance || tally.operations > maxTotal || depth > MAX_NESTING) {
    throw new KvError(
      'too-many-operations',
      `a transaction may have ${tally.limits.maxTxnOps} items in a list, counting its parents' longest, ` +
        `${maxTotal} in all, and ${MAX_NESTING} levels: split it up`,
    );
  }
  for (const each of compare) checkPart(each, COMPARISONS, tally);
  for (const each of [...success, ...failure]) {
    const operation = checkPart<Operation>(each, grammar.operations, tally);
    checkRules(operation);
    if (operation.op === 'txn') checkTxn(operation, grammar, tally, allowance - longest, depth + 1);
  }
}

interface Writes {
  readonly puts: Set<string>;
  readonly deletes: { readonly key: string; readonly end: string }[];
}

/**
 * Refuses a branch that could put a key twice, or both put and delete it. To refuse nothing that
 * etcd accepts, it overlooks what etcd does: a delete with an open end, and a nested delete that
 * follows a nested put. Those run in order, and history records both changes.
 */
function checkWrites(branch: readonly Operation[] = []): Writes {
  const puts = new Set<string>();
  const deletes: Writes['deletes'] = [];
  function addPut(key: string): void {
    if (puts.has(key) || deletes.some((each) => each.key <= key && key < each.end)) {
      throw new KvError(
        'duplicate-key',
        'the transaction writes one key twice: keep one put or delete of each key in a branch',
      );
    }
    puts.add(key);
  }

  for (const step of branch) {
    if (step.op === 'delete') deletes.push({ key: step.key, end: step.end || `${step.key}\0` });
  }
  for (const step of branch) {
    if (step.op !== 'txn') continue;
    const success = checkWrites(step.success);
    const failure = checkWrites(step.failure);
    // Only one of the two runs, so they may write the same keys.
    for (const key of new Set([...success.puts, ...failure.puts])) addPut(key);
    deletes.push(...success.deletes, ...failure.deletes);
  }
  for (const step of branch) if (step.op === 'put') addPut(step.key);
  return { puts, deletes };
}
