/** Between a snapshot file and the data directory of a peer that is not running. */
import { existsSync } from 'node:fs';
import type { Identity } from '../../actors/host/identity.ts';
import { OperatorError } from '../../actors/host/operator-error.ts';
import {
  openDataDirectory,
  statePath,
  walPath,
} from '../../actors/storage/data-directory/data-directory.ts';
import { type Founding, restoredIdentity } from '../../actors/storage/data-directory/identity.ts';
import { fileDisk } from '../../actors/storage/file-disk.ts';
import type { Manifest } from '../../actors/storage/state/manifest.ts';
import { levelBackend, StateStore } from '../../actors/storage/state/state-store.ts';
import { createWal } from '../../actors/storage/wal/wal.ts';
import { featureLevelOf } from '../../machines/paxos/durable.ts';
import { type Renumbering, renumber, SKIP_FEATURE_LEVEL } from '../../machines/state/kv/skip.ts';

/**
 * Lends out the state as it was last saved. It reads neither the log nor the identity, so it works
 * where those are damaged.
 */
export async function withSavedState<Result>(
  dataDir: string,
  use: (chunks: AsyncIterable<Uint8Array>, estimatedBytes: number) => Promise<Result>,
): Promise<Result> {
  if (!existsSync(statePath(dataDir))) {
    throw new OperatorError(`${dataDir} is not a peer's data directory. Check --data-dir.`);
  }
  const directory = await openDataDirectory(dataDir);
  try {
    const { store } = await StateStore.open(levelBackend(statePath(dataDir)), { cacheBytes: 0 });
    const estimatedBytes = store.bytes + store.journal.bytes;
    return await use(store.snapshot(), estimatedBytes).finally(() => store.close());
  } finally {
    await directory.close();
  }
}

/** Makes an empty directory that of a founder of a new cluster, which starts from the snapshot. */
export async function restoreDirectory(
  dataDir: string,
  founding: Founding,
  manifest: Manifest,
  chunks: AsyncIterable<Uint8Array>,
  renumbering: Renumbering,
): Promise<Identity> {
  const identity = restoredIdentity(founding, manifest, renumbering);
  const directory = await openDataDirectory(dataDir);
  const { path } = directory;
  try {
    if (!directory.isNew) {
      throw new OperatorError(
        `${path} already holds a peer's data. Restore into an empty directory.`,
      );
    }
    await directory.create(identity, async () => {
      createWal({ disk: fileDisk(walPath(path)), identity });
      // The slots and ballots go on from where they were, so nothing in the state is in the future.
      await StateStore.restore(levelBackend(statePath(path)), identity, chunks, (checkpoint) => ({
        ...checkpoint,
        // A peer that joins must be sent this state, and not a log from slot 1.
        lastExecuted: Math.max(checkpoint.lastExecuted, 1),
        membership: identity.founders,
      }));
      await renumberState(path, renumbering);
    });
    return identity;
  } finally {
    await directory.close();
  }
}

async function renumberState(dataDir: string, renumbering: Renumbering): Promise<void> {
  const backend = levelBackend(statePath(dataDir));
  const { store, checkpoint } = await StateStore.open(backend, { cacheBytes: 0 });
  try {
    const featureLevel = Math.max(featureLevelOf(checkpoint), SKIP_FEATURE_LEVEL);
    store.upgrade(featureLevel);
    renumber(store, renumbering);
    await store.save({ ...checkpoint, featureLevel });
  } finally {
    await store.close();
  }
}
