/**
 * As in etcd, every comparison, nested ones too, sees the store as it was before the transaction,
 * while each operation sees the writes of those before it.
 */
import { invariant } from '../../invariant.ts';
import { compareBytes } from './bytes.ts';
import type {
  Compare,
  DeleteRequest,
  Entry,
  Operation,
  OperationResult,
  PutRequest,
  TxnRequest,
  TxnResult,
} from './commands.ts';
import { KvError } from './errors.ts';
import type { View } from './head.ts';
import { requireReadable } from './history.ts';
import { requireLease } from './lease-table.ts';
import { MAX_VISITS } from './limits.ts';
import { range } from './range.ts';
import { absentEntry, entryOf } from './record.ts';
import { ResultSize } from './result-size.ts';
import { scan } from './scan.ts';
import { LIVE, spanOf } from './tables.ts';
import { Writer } from './writer.ts';
import { deleteRange, put, requireKept } from './writes.ts';

export type Leaf = Exclude<Operation, TxnRequest>;

/** A transaction whose branches have all been chosen. */
interface Plan {
  readonly op: 'plan';
  readonly succeeded: boolean;
  readonly steps: readonly (Leaf | Plan)[];
}

/** `instead` runs each operation, for a transaction whose entries are not wanted here. */
export function transact(
  view: View,
  request: Omit<TxnRequest, 'op'>,
  instead?: (leaf: Leaf) => OperationResult,
): TxnResult {
  const reading = { store: view.store, head: view.head, visit: visitCounter() };
  const plan = choose(reading, request);
  requireRunnable(view, leavesOf(plan));

  const size = new ResultSize(view.store);
  function run({ succeeded, steps }: Plan): TxnResult {
    const results = steps.map((step) => {
      if (step.op === 'plan') return run(step);
      if (instead) return instead(step);
      const result = step.op === 'range' ? range(reading, step) : write(view, step);
      for (const entry of entriesIn(result)) size.add(entry);
      return result;
    });
    return { revision: view.head.revision, succeeded, results };
  }
  return run(plan);
}

/** Whether an operation can be served as a query, with no trip through the log. */
export function isReadOnly(operation: Operation): boolean {
  if (operation.op !== 'txn') return operation.op === 'range';
  const { success = [], failure = [] } = operation;
  return success.every(isReadOnly) && failure.every(isReadOnly);
}

/** Gives a function that counts the keys and changes that one transaction looks at. */
function visitCounter(): (count: number) => void {
  let visits = 0;
  return (count) => {
    visits += count;
    if (visits <= MAX_VISITS) return;
    throw new KvError(
      'too-many-operations',
      `the transaction would look at over ${MAX_VISITS} keys and changes: use fewer or smaller ranges`,
    );
  };
}

function choose(
  view: View,
  { compare = [], success = [], failure = [] }: Omit<TxnRequest, 'op'>,
): Plan {
  const succeeded = compare.every((each) => holds(view, each));
  const branch = succeeded ? success : failure;
  const steps = branch.map((step) => (step.op === 'txn' ? choose(view, step) : step));
  return { op: 'plan', succeeded, steps };
}

function holds(view: View, compare: Compare): boolean {
  let isEmpty = true;
  for (const { key, record } of scan(view, spanOf(compare), view.store.journal.next)) {
    if (!holdsFor(entryOf(key, record, compare.target !== 'value'), compare)) return false;
    isEmpty = false;
  }
  // An absent key has zeros for its numbers, but no value at all, not even an empty one.
  return !isEmpty || (compare.target !== 'value' && holdsFor(absentEntry(compare.key), compare));
}

function holdsFor(entry: Entry, compare: Compare): boolean {
  const [left, right] =
    compare.target === 'value'
      ? [compareBytes(entry.value, compare.operand), 0]
      : [entry[compare.target], compare.operand];
  // Unlike ===, these two compare a number with a bigint by value.
  const relation = left < right ? '<' : left > right ? '>' : '=';
  return compare.is === '!=' ? relation !== '=' : relation === compare.is;
}

function leavesOf({ steps }: Plan, leaves: Leaf[] = []): Leaf[] {
  for (const step of steps) {
    if (step.op === 'plan') leavesOf(step, leaves);
    else leaves.push(step);
  }
  return leaves;
}

/** Finds the refusals in etcd's order, and before the transaction's own revision exists. */
function requireRunnable({ store, head }: View, leaves: readonly Leaf[]): void {
  for (const leaf of leaves) {
    if (leaf.op !== 'put') continue;
    requireKept(leaf, store.get(LIVE + leaf.key));
    if (leaf.lease) requireLease(store, leaf.lease);
  }
  for (const leaf of leaves) {
    if (leaf.op === 'range' && leaf.revision) requireReadable({ store, head }, leaf.revision);
  }
}

export function write(view: View, leaf: PutRequest | DeleteRequest): OperationResult {
  invariant(view instanceof Writer, 'a query holds no write');
  return leaf.op === 'put' ? put(view, leaf) : deleteRange(view, leaf);
}

function entriesIn(result: OperationResult): readonly Entry[] {
  if ('entries' in result) return result.entries;
  return 'previous' in result ? [result.previous ?? []].flat() : [];
}
