/** A snapshot as a file: its chunks, end to end. */
import { createReadStream } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { codeOf } from './disk.ts';
import { StorageError } from './errors.ts';
import { PRIVATE_FILE, syncFolder } from './file-disk.ts';
import { type Manifest, parseManifest } from './state/manifest.ts';
import { CHUNK_BYTES, ChunkDecoder, SnapshotError, splitChunks } from './state/snapshot-format.ts';

export interface SnapshotFile {
  readonly manifest: Manifest;
  readonly bytes: number;
}

export function readChunks(path: string): AsyncIterable<Uint8Array> {
  return splitChunks(createReadStream(path, { highWaterMark: CHUNK_BYTES }));
}

/** Reads the whole file, and throws a SnapshotError unless every chunk is there and sound. */
export async function verifySnapshotFile(path: string): Promise<SnapshotFile> {
  const decoder = new ChunkDecoder();
  let manifest: Manifest | undefined;
  let bytes = 0;
  let isWhole = false;
  for await (const chunk of readChunks(path)) {
    if (isWhole) throw new SnapshotError('The snapshot runs on past its end.');
    const { rows, last } = decoder.decode(chunk);
    if (bytes === 0) manifest = parseManifest(rows[0]);
    bytes += chunk.length;
    isWhole = last;
  }
  if (!manifest || !isWhole) throw new SnapshotError('The snapshot ends before its last chunk.');
  return { manifest, bytes };
}

/** The file takes its name only once it has been synced and read back. Until then it is `draft`. */
export async function writeSnapshotFile(
  path: string,
  source: AsyncIterable<Uint8Array>,
  draft = `${path}.partial`,
): Promise<SnapshotFile> {
  const attempt = <Result>(step: Promise<Result>): Promise<Result> =>
    step.catch((cause: Error) => {
      if (codeOf(cause) === undefined) throw cause;
      const remedy = 'Check that the folder is there, can be written and has free space.';
      throw new StorageError(`Could not write ${path}: ${cause.message}. ${remedy}`, { cause });
    });
  await attempt(rm(draft, { force: true }));
  const file = await attempt(open(draft, 'wx', PRIVATE_FILE));
  try {
    for await (const bytes of source) await attempt(file.writeFile(bytes));
    await attempt(file.sync());
    const verified = await attempt(verifySnapshotFile(draft));
    await attempt(rename(draft, path));
    await attempt(Promise.resolve(dirname(resolve(path))).then(syncFolder));
    return verified;
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}
