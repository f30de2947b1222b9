/** A folder with a user's own copy of the protocol's code, to edit and then check. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SettingsError } from '../../settings/types.ts';
import { type Edits, EXTENSION, ROOT } from './mutate.ts';

export const PROTOCOL = join(ROOT, 'machines', 'paxos');

function modulesIn(folder: string): string[] {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  // Editors leave hidden files beside those that they have open.
  return names.filter((name) => name.endsWith(EXTENSION) && !/(^|[\\/])\./.test(name));
}

export function originalOf(path: string): string {
  return existsSync(path) ? readFileSync(path, 'utf8') : '';
}

export function writeCopy(folder: string, edits: Edits): void {
  try {
    mkdirSync(folder, { recursive: true });
    if (readdirSync(folder).length > 0) throw new Error('it is not empty');
    for (const name of modulesIn(PROTOCOL)) {
      const original = join(PROTOCOL, name);
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), edits.get(original) ?? originalOf(original));
    }
  } catch (error) {
    throw new SettingsError(
      `cannot copy the code to ${folder}: ${(error as Error).message}. Name a new folder`,
    );
  }
}

/** The files of the copy that differ from the package's, new ones included. */
export function editsIn(folder: string): Edits {
  if (!existsSync(join(folder, `roles${EXTENSION}`))) {
    throw new SettingsError(
      `${folder} is no copy of the protocol's code. Make one with: quorate check --copy DIR`,
    );
  }
  const edits = new Map<string, string>();
  for (const name of modulesIn(folder)) {
    const text = readFileSync(join(folder, name), 'utf8').replaceAll('\r\n', '\n');
    if (text !== originalOf(join(PROTOCOL, name))) edits.set(join(PROTOCOL, name), text);
  }
  return edits;
}

/** A failed `import()` does not say where the syntax is wrong, and `node --check` does. */
export function findSyntaxError(folder: string, edits: Edits): string | undefined {
  for (const [path, input] of edits) {
    const flags = ['--check', '--input-type=module'];
    const { stderr } = spawnSync(process.execPath, flags, { input, encoding: 'utf8' });
    const [, report] = /\[stdin\](:\d+\n.*?SyntaxError[^\n]*)/s.exec(stderr ?? '') ?? [];
    if (report) return folder + path.slice(PROTOCOL.length) + report;
  }
  return undefined;
}
