/** The Maintenance service. */
import { createHash } from 'node:crypto';
import type { Status } from '../../../../actors/gateway/service.ts';
import type { SnapshotStream } from '../../../../actors/membership/admin.ts';
import { STEP_BYTES } from '../../../../actors/ranges/cursor.ts';
import { paddingAfter } from '../../../../actors/storage/state/snapshot-format.ts';
import { isVoter, seatOf } from '../../../../machines/paxos/membership.ts';
import type {
  HashRequest,
  HashResult,
  StatusResult,
} from '../../../../machines/state/kv/commands.ts';
import { DEFAULT_LIMITS, MAX_ITEMS } from '../../../../machines/state/kv/limits.ts';
import type { Call, Handler, Method } from '../calls/call.ts';
import { method, unary } from '../calls/method.ts';
import { errorOfFailure, refusal, unimplemented } from '../errors.ts';
import { fileBytesOf, memberIdOf, VERSIONS } from '../identity.ts';
import type { Enum, Message } from '../schema.ts';
import { adminOf, findMember } from './cluster.ts';

const MAX_BLOB_BYTES = 2 ** 20;

export const MAINTENANCE_METHODS: readonly Method[] = [
  unary('Maintenance/Status', 'maintenance/status', ['Empty', 'StatusResponse'], status),
  unary('Maintenance/Alarm', 'maintenance/alarm', ['AlarmRequest', 'AlarmResponse'], alarm),
  unary(
    'Maintenance/HashKV',
    'maintenance/hashkv',
    ['HashKVRequest', 'HashKVResponse'],
    ({ revision = 0 }, call) =>
      hash(call, { op: 'hash', revision: Math.max(revision, 0), maxBytes: STEP_BYTES }),
  ),
  method(
    'download',
    'Maintenance/Snapshot',
    'maintenance/snapshot',
    ['Empty', 'SnapshotResponse'],
    snapshot,
  ),
  unary(
    'Maintenance/MoveLeader',
    'maintenance/transfer-leadership',
    ['MoveLeaderRequest', 'HeaderResponse'],
    moveLeader,
  ),
  unary(
    'Maintenance/Defragment',
    'maintenance/defragment',
    ['Empty', 'HeaderResponse'],
    defragment,
  ),
];

async function status(_: unknown, call: Call<Message<'StatusResponse'>>): Promise<void> {
  const store = await call.ask<StatusResult>('local', { op: 'status' });
  const peer = call.access.service.status();
  const header = call.header(store.revision);
  const leader = call.access.watches.hasLeader ? peer.leader : undefined;
  call.reply({
    header,
    version: VERSIONS.etcdserver,
    dbSize: fileBytesOf(peer),
    dbSizeInUse: peer.stateBytes,
    leader: leader === undefined ? 0 : memberIdOf(leader),
    raftIndex: peer.lastCommitted,
    raftTerm: header.raftTerm,
    raftAppliedIndex: peer.lastExecuted,
    isLearner: !isVoter(peer.membership, peer.id),
    errors: [
      ...(leader === undefined ? [refusal('no-leader').message] : []),
      ...alarmsOf(store, peer).map(({ memberID, alarm }) => `memberID:${memberID} alarm:${alarm} `),
    ],
  });
}

/** The quota's alarm sounds once the largest request, or a twentieth of a small quota, would not fit. */
function alarmsOf(
  { liveBytes, keys, leases, settings }: StatusResult,
  peer: Status,
): { memberID: number; alarm: Enum<'AlarmType'> }[] {
  const { maxRequestBytes = DEFAULT_LIMITS.maxRequestBytes } = settings;
  const marginBytes = Math.min(maxRequestBytes, settings.quotaBytes / 20);
  const isFull = liveBytes + marginBytes > settings.quotaBytes || keys + leases >= MAX_ITEMS;
  // A peer that was itself in the wrong would have stopped, so the alarm names the other.
  const corrupt = peer.membership.members
    .filter(({ id }) => peer.alarms.some((alarm) => alarm.peer === seatOf(id)))
    .map(({ id }) => ({ memberID: memberIdOf(id), alarm: 'CORRUPT' as const }));
  return isFull ? [{ memberID: memberIdOf(peer.id), alarm: 'NOSPACE' }, ...corrupt] : corrupt;
}

async function alarm(
  { action = 'GET', alarm: wanted = 'NONE' }: Message<'AlarmRequest'>,
  call: Call<Message<'AlarmResponse'>>,
): Promise<void> {
  const store = await call.ask<StatusResult>('local', { op: 'status' });
  const header = call.header(store.revision);
  const alarms = alarmsOf(store, call.access.service.status()).filter(
    ({ alarm }) => wanted === 'NONE' || alarm === wanted,
  );
  if (action === 'ACTIVATE' || (action === 'DEACTIVATE' && alarms.length > 0)) {
    throw unimplemented('an alarm lasts as long as its cause, and is not set or cleared by hand');
  }
  call.reply({ header, alarms });
}

function hash(
  call: Call<Message<'HashKVResponse'>>,
  request: HashRequest,
  revision?: number,
): void {
  call.submit<HashResult>('local', request, ({ next, ...page }) => {
    const asOf = revision ?? page.revision;
    // To etcd, a store that was never compacted has a compact revision of -1.
    const compactRevision = page.compactRevision || -1;
    if (next) call.later(() => hash(call, next, asOf));
    else call.reply({ header: call.header(asOf), hash: page.hash, compactRevision });
  });
}

async function moveLeader(
  { targetID }: Message<'MoveLeaderRequest'>,
  call: Call<Message<'HeaderResponse'>>,
): Promise<void> {
  const member = findMember(call, targetID);
  if (!member?.voter) throw refusal('bad-transferee');
  const outcome = await adminOf(call).handOver(member.id);
  if (!outcome.ok) throw errorOfFailure(outcome);
  call.reply({ header: call.header() });
}

async function defragment(_: unknown, call: Call<Message<'HeaderResponse'>>): Promise<void> {
  await call.ask('local', { op: 'requireRoot' });
  const outcome = await adminOf(call).defragment();
  if (!outcome.ok) throw errorOfFailure(outcome);
  call.reply({ header: call.header() });
}

/** A chunk is as long as its longest value, and most gRPC clients refuse a message of over 4 MiB. */
async function* blobsOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += MAX_BLOB_BYTES) {
      yield chunk.subarray(at, at + MAX_BLOB_BYTES);
    }
  }
}

/** The blobs are a Quorate snapshot, padded and ending in a SHA-256 as etcdctl requires. */
function snapshot(call: Call<Message<'SnapshotResponse'>>): Handler<unknown> {
  let wake: (() => void) | undefined;

  async function send({ chunks, estimatedBytes }: SnapshotStream): Promise<void> {
    const sum = createHash('sha256');
    let sentBytes = 0;
    for await (const blob of blobsOf(chunks)) {
      while (call.isOpen && !call.hasRoom) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
      if (!call.isOpen) return;
      sum.update(blob);
      sentBytes += blob.length;
      call.send({ remainingBytes: Math.max(1, estimatedBytes - sentBytes), blob });
    }
    const padding = paddingAfter(sentBytes);
    call.send({ blob: Buffer.concat([padding, sum.update(padding).digest()]) });
    call.end();
  }

  return {
    async receive() {
      const outcome = await adminOf(call).snapshot('linearizable');
      if (!outcome.ok) throw errorOfFailure(outcome);
      await send(outcome.result).finally(() => outcome.result.close());
    },
    resume: () => wake?.(),
    close: () => wake?.(),
  };
}
