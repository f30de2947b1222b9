/** The acceptor on its write-ahead log. */
import { startAcceptor, VOLATILE } from '../../actors/consensus.ts';
import type { Host } from '../../actors/host/role.ts';
import { walPath } from '../../actors/storage/data-directory/data-directory.ts';
import { fileDisk } from '../../actors/storage/file-disk.ts';
import { openWal, type Wal } from '../../actors/storage/wal/wal.ts';
import type { HostedRole } from './hosted-role.ts';

export function openAcceptor(host: Host, dataDir: string | undefined): HostedRole {
  if (!dataDir) return { actor: startAcceptor(host, VOLATILE), stopping: [] };
  const { identity, logger, fail } = host;
  const disk = fileDisk(walPath(dataDir));
  const { wal, recovered, droppedTailBytes } = openWal({ disk, identity, fail });
  if (droppedTailBytes > 0) {
    logger.warn({ droppedTailBytes }, 'dropped a torn write, never acknowledged, from the log');
  }
  // Links send from microtasks too, so a leader's Accepts are on their way before its own write.
  const append: Wal['append'] = (record, synced) =>
    queueMicrotask(() => wal.append(record, synced));
  return {
    actor: startAcceptor(host, { wal: { append }, recovered }),
    stopping: [() => wal.close()],
  };
}
