/** Tells etcd's own files from ours, so that whoever offers one learns what to do instead. */
import { existsSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';

/** etcd's snapshot is a bbolt database, which has this after the header of its first page. */
const BBOLT = { magic: 0xed0cdaed, offset: 16 };

export const IMPORT_COMMAND = 'quorate snapshot save FILE --from-etcd ENDPOINTS';

export async function isEtcdSnapshot(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file
    .read(Buffer.alloc(4), 0, 4, BBOLT.offset)
    .finally(() => file.close());
  return buffer.readUInt32LE() === BBOLT.magic || buffer.readUInt32BE() === BBOLT.magic;
}

export function isEtcdDirectory(path: string): boolean {
  return ['wal', 'snap'].some((folder) => existsSync(join(path, 'member', folder)));
}
