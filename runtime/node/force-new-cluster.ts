/**
 * `--force-new-cluster`: founds a cluster of one on a survivor's state and accepted tail. Nothing is
 * executed here. The tail goes into the new log as committed, and the peer replays it as it starts.
 */
import type { Identity } from '../../actors/host/identity.ts';
import { OperatorError } from '../../actors/host/operator-error.ts';
import {
  type DataDirectory,
  readForced,
  saveForced,
  statePath,
  walPath,
} from '../../actors/storage/data-directory/data-directory.ts';
import { forcedIdentity } from '../../actors/storage/data-directory/identity.ts';
import { fileDisk } from '../../actors/storage/file-disk.ts';
import { levelBackend, StateStore } from '../../actors/storage/state/state-store.ts';
import { createWal, openWal } from '../../actors/storage/wal/wal.ts';
import { type AcceptedTail, acceptedTail } from '../../machines/paxos/accepted-tail.ts';
import { nextBallot } from '../../machines/paxos/ballot.ts';
import type { AcceptorRecord, Checkpoint } from '../../machines/paxos/durable.ts';
import type { Instance, Value } from '../../machines/paxos/instance.ts';
import { append, emptyLog, page } from '../../machines/paxos/log.ts';
import { clientAddressOf, type Membership } from '../../machines/paxos/membership.ts';
import { isQuorum } from '../../machines/paxos/quorum.ts';
import { sign, TRUSTED } from '../../machines/state/auth/caller.ts';
import type { SkipRequest } from '../../machines/state/kv/commands.ts';
import { SKIP_FEATURE_LEVEL } from '../../machines/state/kv/skip.ts';
import { encode } from '../../transport/codec.ts';
import { createLogger } from '../logger.ts';
import { findPeer } from '../protocols/http/admin-client.ts';
import { accessOf } from '../settings/security.ts';
import type { Settings } from '../settings/settings.ts';

const RECORD_BYTES = 4 * 1024 * 1024;

/** `founder` is the peer that the settings describe. The old contents are set aside, unchanged. */
export async function forceNewCluster(
  directory: DataDirectory,
  old: Identity,
  founder: Identity,
  settings: Settings,
): Promise<void> {
  const { path } = directory;
  const logger = createLogger(settings);
  const identity = forcedIdentity(founder);
  const record = readLog(path, old);
  const { store, checkpoint } = await StateStore.open(levelBackend(statePath(path)), {
    identity: old,
    cacheBytes: 0,
  });
  try {
    checkSurvivor(path, old, checkpoint, record);
    const tail = acceptedTail(checkpoint, record, identity.founders);
    // Only a new flag together with new settings is surely meant. The flag alone may be an old unit
    // file put back, and the settings alone an edit to one in which the flag was left.
    const isUnchanged = founder.clusterId === (old.foundingId ?? old.clusterId);
    const isLeftIn = readForced(path) !== undefined;
    if ((isUnchanged || isLeftIn) && (await hasQuorum(old, tail.membership, settings))) {
      logger.warn('ignoring --force-new-cluster, since the cluster has a quorum');
      // Edited settings may be refused next, and putting them back must not look like an edit.
      if (!isLeftIn) saveForced(path, founder.clusterId);
      return;
    }
    const folder = await directory.succeed(identity, async (successor) => {
      await StateStore.restore(
        levelBackend(statePath(successor)),
        identity,
        store.snapshot(),
        () => ({ ...checkpoint, membership: identity.founders }),
      );
      await store.close();
      await writeLog(successor, identity, checkpoint.lastExecuted, tail);
      saveForced(successor, founder.clusterId);
    });
    const { missingSlots, values } = tail;
    const clusters = { oldClusterId: old.clusterId, clusterId: identity.clusterId };
    logger.warn({ ...clusters, tailSlots: values.length, folder }, 'founded a new cluster');
    if (missingSlots > 0) {
      logger.warn({ missingSlots }, 'this peer had missed some slots, whose writes are lost');
    }
  } finally {
    await store.close();
  }
}

function readLog(dataDir: string, identity: Identity): AcceptorRecord {
  const disk = fileDisk(walPath(dataDir));
  const { wal, recovered } = openWal({ disk, identity, fail: () => {} });
  wal.close();
  return recovered;
}

function checkSurvivor(
  dataDir: string,
  { founders }: Identity,
  { lastExecuted }: Checkpoint,
  { trimmed, instances }: AcceptorRecord,
): void {
  if (trimmed > lastExecuted) {
    throw new OperatorError(
      `The state in ${dataDir} ends at slot ${lastExecuted}, and its log has been trimmed through ` +
        `slot ${trimmed}. Use another survivor, or rescue the state with "quorate snapshot save --data-dir".`,
    );
  }
  if (founders.members.length === 0 && lastExecuted === 0 && instances[0]?.index !== 1) {
    throw new OperatorError(
      `The peer in ${dataDir} had joined its cluster, but not yet copied the data. ` +
        'Use another survivor, or a backup.',
    );
  }
}

/** Whether other members answer, and would be a quorum with this one. */
async function hasQuorum(
  self: Identity,
  membership: Membership,
  settings: Settings,
): Promise<boolean> {
  const others = membership.members.filter(({ id }) => id !== self.id);
  const contacts = await Promise.all(
    others.map((member) =>
      findPeer([clientAddressOf(member)], accessOf(settings)).catch(() => undefined),
    ),
  );
  const up = others.filter((_, at) => contacts[at]?.status.clusterId === self.clusterId);
  return up.length > 0 && isQuorum(membership, [self.id, ...up.map(({ id }) => id)]);
}

async function writeLog(
  dataDir: string,
  identity: Identity,
  trimmed: number,
  tail: AcceptedTail,
): Promise<void> {
  const ballot = nextBallot(tail.ballot, identity.id);
  // The lost peers may have gone further than this log, and given out those revisions.
  const skip: SkipRequest = { op: 'skip', timeMs: Date.now(), always: true };
  const membershipVersion = identity.founders.version;
  const values: Value[] = [
    ...tail.values,
    { kind: 'upgrade', featureLevel: SKIP_FEATURE_LEVEL, membershipVersion },
    { kind: 'batch', ballot, origin: identity.id, id: 0, commands: encode(sign(skip, TRUSTED)) },
  ];
  const log = append(
    emptyLog(trimmed),
    values.map((value, at): Instance => ({ index: trimmed + 1 + at, ballot, value })),
  );

  createWal({ disk: fileDisk(walPath(dataDir)), identity });
  await new Promise<void>((resolve, fail) => {
    const { wal } = openWal({ disk: fileDisk(walPath(dataDir)), identity, fail });
    const writeAfter = (written: number): void => {
      if (written === log.lastIndex) {
        wal.close();
        resolve();
        return;
      }
      const { instances } = page(log, written + 1, log.lastIndex, RECORD_BYTES);
      const lastCommitted = written + instances.length;
      wal.append({ promised: ballot, lastCommitted, trimmed, instances }, () =>
        writeAfter(lastCommitted),
      );
    };
    writeAfter(trimmed);
  });
}
