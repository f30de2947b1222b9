/** Opens a peer's storage: the directory on the main thread, then each part in its own worker. */
import { type AcceptorStorage, VOLATILE } from '../../actors/consensus.ts';
import type { ExecutorStorage } from '../../actors/execution.ts';
import type { Identity } from '../../actors/identity.ts';
import type { Host } from '../../actors/role.ts';
import {
  checkIdentity,
  foundingIdentity,
  openDataDirectory,
  statePath,
  walPath,
} from '../../actors/storage/data-directory.ts';
import { fileDisk } from '../../actors/storage/file-disk.ts';
import { levelHome, memoryHome, StateStore } from '../../actors/storage/state/state-store.ts';
import { createWal, openWal } from '../../actors/storage/wal.ts';
import { firstCheckpoint } from '../../machines/durable.ts';
import type { Settings } from '../settings/settings.ts';

export interface Home {
  readonly identity: Identity;
  /** Absent in memory mode. */
  readonly dataDir: string | undefined;
  close(): Promise<void>;
}

/** Locks the data directory, and makes or checks its identity. */
export async function claimHome(settings: Settings): Promise<Home> {
  const founder = foundingIdentity(settings);
  if (settings.durability === 'memory' || settings.dataDir === undefined) {
    return { identity: founder, dataDir: undefined, close: async () => {} };
  }
  const directory = await openDataDirectory(settings.dataDir);
  const { path, close } = directory;
  try {
    const stored = directory.identity;
    if (stored) checkIdentity(stored, founder, path);
    else await directory.create(founder, () => createStorage(path, founder));
    return { identity: stored ?? founder, dataDir: path, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function createStorage(dataDir: string, identity: Identity): Promise<void> {
  createWal({ disk: fileDisk(walPath(dataDir)), identity });
  await StateStore.create(
    levelHome(statePath(dataDir)),
    identity,
    firstCheckpoint(identity.founders),
  );
}

export function openAcceptorStorage(
  { identity, logger, fail }: Host,
  dataDir: string | undefined,
): AcceptorStorage & { close(): void } {
  if (!dataDir) return { ...VOLATILE, close: () => {} };
  const disk = fileDisk(walPath(dataDir));
  const { wal, recovered, droppedTailBytes } = openWal({ disk, identity, fail });
  if (droppedTailBytes > 0) {
    logger.warn({ droppedTailBytes }, 'dropped a torn write, never acknowledged, from the log');
  }
  return { wal, recovered, close: wal.close.bind(wal) };
}

export async function openExecutorStorage(
  { identity }: Host,
  dataDir: string | undefined,
): Promise<ExecutorStorage> {
  if (dataDir) return StateStore.open(levelHome(statePath(dataDir)), { identity });
  const home = memoryHome();
  await StateStore.create(home, identity, firstCheckpoint(identity.founders));
  return StateStore.open(home, { identity });
}
