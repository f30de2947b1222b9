/**
 * The queue behind a lock or an election, as clients' own recipes keep it. Each contender has the
 * key NAME/LEASE, on its lease, and the one with the lowest create revision holds.
 */

import type {
  Compare,
  Entry,
  GrantResult,
  KeyRange,
  LeaseId,
  RangeRequest,
  RangeResult,
  TxnRequest,
  TxnResult,
} from '../../../../machines/state/kv/commands.ts';
import { firstIn, queueOf } from '../../lock-order.ts';
import type { Call } from '../calls/call.ts';
import { CODE, EtcdError } from '../errors.ts';
import { isTransient, type Waiter } from './waiter.ts';

/** Of the lease that a request with none is given. */
const DEFAULT_TTL_SECONDS = 60;
const LEAVE_ATTEMPTS = 60;
const LEAVE_RETRY_MS = 500;

type AnyCall = Pick<Call<object>, 'ask'>;

export interface Contender {
  readonly name?: string;
  readonly lease?: LeaseId;
  /** If absent, a key that is already there keeps its value. */
  readonly value?: Uint8Array;
}

export function createdAt(key: string, operand: number): Compare {
  return { key, target: 'createRevision', is: '=', operand };
}

export async function leaseOrNew(call: AnyCall, lease: LeaseId | undefined): Promise<LeaseId> {
  if (lease) return lease;
  const grant = { op: 'grant', ttlSeconds: DEFAULT_TTL_SECONDS };
  return (await call.ask<GrantResult>('command', grant)).lease.id;
}

/** Calls `granted` once the contender is first. If the call ends sooner, it leaves the queue. */
export async function contend(
  waiter: Waiter,
  { name, lease: given, value }: Contender,
  granted: (own: Entry, revision: number) => void,
): Promise<void> {
  const { call } = waiter;
  const queue = queueOf(name);
  const lease = await leaseOrNew(call, given);
  const key = queue.key + lease.toString(16);
  const put = { op: 'put', key, lease, value } as const;
  const reads: RangeRequest[] = [
    { op: 'range', key, keysOnly: true },
    { ...firstIn(queue), keysOnly: true },
  ];
  waiter.requireOpen();
  // A key that is there keeps its place, but is written, so that no earlier call takes it away.
  const joined = await call.ask<TxnResult>('command', {
    op: 'txn',
    compare: [createdAt(key, 0)],
    success: [put, ...reads],
    failure: [{ ...put, ignoreValue: value === undefined }, ...reads],
  } satisfies TxnRequest);
  const own = entryIn(joined, 1) as Entry;
  call.outlastPassword();
  try {
    const isFirst = entryIn(joined, 2)?.key === key;
    const revision = isFirst ? joined.revision : await awaitTurn(waiter, queue, own);
    waiter.requireOpen();
    granted(own, revision);
  } catch (error) {
    await leave(call, queue, own);
    throw error;
  }
}

/** Being first and being still on the lease are read as one step. */
async function awaitTurn(waiter: Waiter, queue: KeyRange, own: Entry): Promise<number> {
  const { key, lease, createRevision } = own;
  const ahead = { descending: true, keysOnly: true, maxCreateRevision: createRevision - 1 };
  const query: TxnRequest = {
    op: 'txn',
    compare: [createdAt(key, createRevision), { key, target: 'lease', is: '=', operand: lease }],
    success: [{ ...firstIn(queue), ...ahead }],
  };
  for (;;) {
    const turn = await waiter.read<TxnResult>(query);
    if (!turn.succeeded) throw new EtcdError(CODE.unknown, 'mutex: session is expired');
    const before = entryIn(turn, 0);
    if (!before) return turn.revision;
    await waiter.changeIn([{ key: before.key }, { key }], turn.revision);
  }
}

/**
 * Calls with one lease share a key, as when a client retries at another peer, and one of them may
 * have been granted the lock. So the key goes only if no later call has written it, and if either
 * this call made it or another key is still ahead.
 */
async function leave(call: AnyCall, queue: KeyRange, own: Entry): Promise<void> {
  const { key, createRevision, modRevision } = own;
  const remove = { op: 'delete', key } as const;
  const removeIfBehind: TxnRequest = {
    op: 'txn',
    compare: [{ ...queue, target: 'createRevision', is: '>', operand: createRevision - 1 }],
    failure: [remove],
  };
  const command: TxnRequest = {
    op: 'txn',
    compare: [{ key, target: 'modRevision', is: '=', operand: modRevision }],
    success: [createRevision === modRevision ? remove : removeIfBehind],
  };
  for (let attempt = 0; attempt < LEAVE_ATTEMPTS; attempt++) {
    const failure = await call.ask('command', command).then(() => undefined, isTransient);
    if (!failure) return;
    await new Promise((resolve) => setTimeout(resolve, LEAVE_RETRY_MS).unref());
  }
}

function entryIn({ results }: TxnResult, index: number): Entry | undefined {
  return (results[index] as RangeResult).entries[0];
}
