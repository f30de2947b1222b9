/** A file in the cluster's folder, with the path from there to the module that wrote its data. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';

const FILE = 'machine';

export function recordModule(dataDir: string, path: string): void {
  writeFileSync(join(dataDir, FILE), relative(dataDir, path));
}

export function recordedModule(dataDir: string): string | undefined {
  const record = join(dataDir, FILE);
  return existsSync(record) ? resolve(dataDir, readFileSync(record, 'utf8')) : undefined;
}
