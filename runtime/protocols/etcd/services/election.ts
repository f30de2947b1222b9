/** The Election service. */

import { NO_BYTES } from '../../../../machines/state/kv/bytes.ts';
import type { Operation, RangeResult, TxnResult } from '../../../../machines/state/kv/commands.ts';
import { firstIn, queueOf } from '../../lock-order.ts';
import type { Call, Method } from '../calls/call.ts';
import { holding, unary } from '../calls/method.ts';
import { CODE, EtcdError } from '../errors.ts';
import type { Message } from '../schema.ts';
import { contend, createdAt, leaseOrNew } from './lock-queue.ts';
import { rethrowAsEtcd, type Waiter, waiting } from './waiter.ts';

type HeaderCall = Call<Message<'HeaderResponse'>>;

export const ELECTION_METHODS: readonly Method[] = [
  waiting(
    'unary',
    'Election/Campaign',
    'election/campaign',
    ['CampaignRequest', 'CampaignResponse'],
    ({ name, lease, value = NO_BYTES }, waiter) =>
      contend(waiter, { name, lease, value }, ({ key, createRevision: rev, lease }, revision) => {
        const { call } = waiter;
        call.reply({ header: call.header(revision), leader: { name, key, rev, lease } });
      }),
  ),
  unary(
    'Election/Proclaim',
    'election/proclaim',
    ['ProclaimRequest', 'HeaderResponse'],
    (request, call) => proclaim(request, call).catch(rethrowAsEtcd),
  ),
  unary(
    'Election/Resign',
    'election/resign',
    ['ResignRequest', 'HeaderResponse'],
    (request, call) => resign(request, call).catch(rethrowAsEtcd),
  ),
  unary(
    'Election/Leader',
    'election/leader',
    ['LeaderRequest', 'LeaderResponse'],
    ({ name }, call) =>
      call.ask<RangeResult>('query', firstIn(queueOf(name))).then(({ entries: [kv], revision }) => {
        if (!kv) throw new EtcdError(CODE.unknown, 'election: no leader');
        call.reply({ header: call.header(revision), kv });
      }, rethrowAsEtcd),
  ),
  holding(
    'watch',
    waiting(
      'download',
      'Election/Observe',
      'election/observe',
      ['LeaderRequest', 'LeaderResponse'],
      observe,
    ),
  ),
];

async function proclaim(request: Message<'ProclaimRequest'>, call: HeaderCall): Promise<void> {
  const { key, rev, lease } = leaderIn(request);
  const notLeader = new EtcdError(CODE.unknown, 'election: not leader');
  // A create revision of 0 would be true of a key that is not there.
  if (rev <= 0) throw notLeader;
  const put = { key, value: request.value, lease: await leaseOrNew(call, lease) };
  const { succeeded, revision } = await ifCreatedAt(call, key, rev, { op: 'put', ...put });
  if (!succeeded) throw notLeader;
  call.reply({ header: call.header(revision) });
}

async function resign(request: Message<'ResignRequest'>, call: HeaderCall): Promise<void> {
  const { key, rev } = leaderIn(request);
  const { revision } = await ifCreatedAt(call, key, rev, { op: 'delete', key });
  call.reply({ header: call.header(revision) });
}

function leaderIn({ leader }: Message<'ResignRequest'>): Required<Message<'LeaderKey'>> {
  if (leader) return { name: '', key: '', rev: 0, lease: 0, ...leader };
  throw new EtcdError(CODE.unknown, '"leader" field must be provided');
}

function ifCreatedAt(
  call: HeaderCall,
  key: string,
  rev: number,
  then: Operation,
): Promise<TxnResult> {
  return call.ask('command', { op: 'txn', compare: [createdAt(key, rev)], success: [then] });
}

/** Sends each leader and each of its values in order. Once history is lost, it skips to the present. */
async function observe(
  { name }: Message<'LeaderRequest'>,
  waiter: Waiter<Message<'LeaderResponse'>>,
): Promise<void> {
  const { call } = waiter;
  const queue = queueOf(name);
  let changed: number | undefined;
  let sent: string | undefined;
  for (;;) {
    await waiter.until(() => call.hasRoom);
    const { entries, revision } = await readAsOf(waiter, firstIn(queue), changed);
    call.outlastPassword();
    const [kv] = entries;
    const found = kv && `${kv.modRevision} ${kv.key}`;
    if (kv && found !== sent) call.send({ header: call.header(revision), kv });
    sent = found;
    changed = await waiter.changeIn([kv ? { key: kv.key } : queue], revision);
    // An observer that is far behind must not keep the thread to itself.
    await new Promise(setImmediate);
  }
}

async function readAsOf(waiter: Waiter, range: object, revision?: number): Promise<RangeResult> {
  if (revision === undefined) return waiter.read(range);
  return waiter.call.ask<RangeResult>('local', { ...range, revision }).then(
    (result) => ({ ...result, revision }),
    (error) => (error.code === CODE.outOfRange ? waiter.read(range) : Promise.reject(error)),
  );
}
