/** A peer's data directory and identity. The main thread claims them before any worker starts. */

import { existsSync } from 'node:fs';
import type { Identity } from '../../actors/host/identity.ts';
import { OperatorError } from '../../actors/host/operator-error.ts';
import {
  checkIdentity,
  type DataDirectory,
  foundingIdentity,
  openDataDirectory,
  readForced,
  readRoster,
  saveForced,
  statePath,
} from '../../actors/storage/data-directory/data-directory.ts';
import { DamageError } from '../../actors/storage/errors.ts';
import { invariant } from '../../machines/invariant.ts';
import { IMPORT_COMMAND, isEtcdDirectory } from '../etcd-import/etcd-files.ts';
import { createLogger } from '../logger.ts';
import type { Settings } from '../settings/settings.ts';
import { isJoiner } from './contacts.ts';

/** Most starts ask no other peer anything, and need not load the means to. */
const joining = (): Promise<typeof import('./join.ts')> => import('./join.ts');

export interface ClaimedDirectory {
  readonly identity: Identity;
  /** Absent in memory mode. */
  readonly dataDir: string | undefined;
  close(): Promise<void>;
}

export interface Claim {
  /** The peer's state has proved useless, so it is to come back under a new id. */
  readonly isReturning?: boolean;
  /** Ends the wait for a cluster to admit the peer. */
  readonly signal?: AbortSignal;
}

/** Locks the data directory, and makes or checks its identity. */
export async function claimDirectory(
  settings: Settings,
  claim: Claim = {},
): Promise<ClaimedDirectory> {
  if (settings.durability === 'memory' || settings.dataDir === undefined) {
    return {
      identity: await newIdentity(settings, claim),
      dataDir: undefined,
      close: async () => {},
    };
  }
  refuseEtcdDirectory(settings.dataDir);
  const directory = await openDataDirectory(settings.dataDir);
  const { path, close } = directory;
  try {
    if (!claim.isReturning) await obeyForce(directory, settings);
    const isReturning = claim.isReturning || (await isStray(directory, settings));
    const identity =
      isReturning || directory.isNew
        ? await renew(directory, settings, { ...claim, isReturning })
        : await recall(directory, settings);
    return { identity: { ...identity, address: settings.advertisePeer }, dataDir: path, close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** To start empty beside etcd's data would look to its clients as if all of it had been deleted. */
function refuseEtcdDirectory(dataDir: string): void {
  if (!isEtcdDirectory(dataDir) || existsSync(statePath(dataDir))) return;
  throw new OperatorError(
    `${dataDir} holds etcd's data, which only etcd reads. Copy it from the running etcd with ` +
      `"${IMPORT_COMMAND}", and restore that to another --data-dir.`,
  );
}

/** The flag acts once, however long it stays. After a start without it, it can act again. */
async function obeyForce(directory: DataDirectory, settings: Settings): Promise<void> {
  const { path } = directory;
  const founder = forcedFounder(settings);
  if (!founder) return saveForced(path, undefined);
  const old = directory.identity;
  if (!old) {
    if (isJoiner(settings)) return;
    throw new OperatorError(
      `${path} holds no peer's data, so --force-new-cluster has nothing to found a cluster on. ` +
        "Give --data-dir the survivor's directory, or leave the flag out.",
    );
  }
  if (readForced(path) !== founder.clusterId) {
    const { forceNewCluster } = await import('./force-new-cluster.ts');
    return forceNewCluster(directory, old, founder, settings);
  }
  createLogger(settings).info(
    'ignoring --force-new-cluster, which the last start had too. ' +
      'To found another cluster, start once without it, or give a new --initial-cluster-token',
  );
}

function forcedFounder(settings: Settings): Identity | undefined {
  return settings.forceNewCluster ? asFounder(settings) : undefined;
}

/**
 * A wiped peer that was started without `--replace` has made itself a founder. A restored cluster
 * takes it for a stranger, and so never tells it that it has lost its state.
 */
async function isStray(directory: DataDirectory, settings: Settings): Promise<boolean> {
  const mayAsk = !!settings.replace || settings.initialClusterState === 'existing';
  return mayAsk && isUnused(directory) && (await isNewcomer(settings));
}

/** It is that of a founder which has never met another peer, and so holds nothing. */
function isUnused({ identity, path }: DataDirectory): boolean {
  if (!identity || identity.foundingId || identity.founders.members.length < 2) return false;
  return Object.keys(readRoster(path)).length === 0;
}

async function recall(directory: DataDirectory, settings: Settings): Promise<Identity> {
  const stored = directory.identity;
  invariant(stored, 'a directory that is not new has an identity, or is damaged');
  const founder = asFounder(settings);
  // As in etcd, that list counts only at first: its tools rewrite it as the members change.
  const isBinding = !settings.initialCluster || isUnused(directory);
  if (founder && isBinding) checkIdentity(stored, founder, directory.path);
  if (settings.join) await (await joining()).checkJoined(settings, stored);
  return stored;
}

/** Old data is set aside only once the cluster has agreed, since until then it may be needed. */
async function renew(
  directory: DataDirectory,
  settings: Settings,
  claim: Claim,
): Promise<Identity> {
  const identity = await newIdentity(settings, claim, clusterIdIn(directory));
  if (!directory.isNew) {
    createLogger(settings).warn({ folder: directory.setAside() }, 'set the old data aside');
  }
  const { createStorage } = await import('./create-storage.ts');
  await directory.create(identity, () => {
    // A flag that is still there when a peer is rebuilt is no call to leave its cluster.
    saveForced(directory.path, forcedFounder(settings)?.clusterId);
    return createStorage(directory.path, identity);
  });
  return identity;
}

async function newIdentity(
  settings: Settings,
  { isReturning = false, signal }: Claim,
  clusterId?: string,
): Promise<Identity> {
  const founder = isReturning || (await isNewcomer(settings)) ? undefined : asFounder(settings);
  return founder ?? (await joining()).obtainIdentity(settings, { isReturning, clusterId, signal });
}

/**
 * Whether a peer with no state must ask for an id rather than start as a founder. A founder that
 * misjudges this is refused by the others, and is replaced then.
 */
async function isNewcomer(settings: Settings): Promise<boolean> {
  if (isJoiner(settings)) return true;
  return !!settings.replace && (await joining()).isClusterRunning(settings);
}

function asFounder({ id, peers, clusterToken }: Settings): Identity | undefined {
  return id === undefined || !peers ? undefined : foundingIdentity({ id, peers, clusterToken });
}

function clusterIdIn(directory: DataDirectory): string | undefined {
  try {
    return isUnused(directory) ? undefined : directory.identity?.clusterId;
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}
