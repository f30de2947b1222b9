/** The empty log and state of a new data directory. Only a first start loads this. */
import type { Identity } from '../../actors/host/identity.ts';
import { statePath, walPath } from '../../actors/storage/data-directory/data-directory.ts';
import { fileDisk } from '../../actors/storage/file-disk.ts';
import { createState } from '../../actors/storage/state/founding.ts';
import { levelBackend } from '../../actors/storage/state/level-backend.ts';
import { createWal } from '../../actors/storage/wal/wal.ts';
import { firstCheckpoint } from '../../machines/paxos/durable.ts';

export async function createStorage(dataDir: string, identity: Identity): Promise<void> {
  createWal({ disk: fileDisk(walPath(dataDir)), identity });
  await createState(levelBackend(statePath(dataDir)), identity, firstCheckpoint(identity.founders));
}
