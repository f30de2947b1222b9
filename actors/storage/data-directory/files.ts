/** The small files of a data directory: a line of JSON, then a line with its checksum. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { OperatorError } from '../../host/operator-error.ts';
import { crc32 } from '../crc32.ts';
import { attempt, codeOf, DAMAGE_REMEDY, storageError } from '../disk.ts';
import { DamageError } from '../errors.ts';
import { fileDisk, PRIVATE_FILE } from '../file-disk.ts';

const DIRECTORY_FORMAT = 1;

/** A file has this ending until it is whole and synced. */
export const DRAFT = '.tmp';

function withChecksum(line: string): string {
  return `${line}\n${crc32(line).toString(16).padStart(8, '0')}\n`;
}

/** Replaces the file atomically and durably. */
export function writeChecked(dir: string, name: string, content: unknown): void {
  const text = withChecksum(JSON.stringify({ format: DIRECTORY_FORMAT, content }));
  const draft = join(dir, name + DRAFT);
  attempt('write', join(dir, name), () => {
    rmSync(draft, { force: true });
    writeFileSync(draft, text, { mode: PRIVATE_FILE, flush: true });
    const disk = fileDisk(dir);
    disk.rename(name + DRAFT, name);
    disk.syncFolderNow();
  });
}

export function readChecked<Content>(dir: string, name: string): Content {
  const path = join(dir, name);
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    throw codeOf(error) === 'ENOENT' ? missing(path) : storageError('read', path, error);
  }
  const [line = ''] = text.split('\n', 1);
  if (line === '' || text !== withChecksum(line)) {
    throw new DamageError(`${path} is damaged: its checksum does not match. ${DAMAGE_REMEDY}`);
  }
  const { format, content } = JSON.parse(line) as { format: number; content: Content };
  if (format !== DIRECTORY_FORMAT) {
    throw new OperatorError(
      `${dir} has format ${format}, and this version of Quorate reads format ${DIRECTORY_FORMAT}. ` +
        'Run the version that wrote it, or a newer one.',
    );
  }
  return content;
}

export function missing(path: string): DamageError {
  return new DamageError(`${path} is missing from the data directory. ${DAMAGE_REMEDY}`);
}
