/** Paths as people write them where no shell reads them first: in a file, or after `--flag=`. */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { OperatorError } from '../../actors/host/operator-error.ts';

const HOME = /^~(?=$|[/\\])/;
const FOR_A_SHELL = /^(~[^/\\]+|\$\w+|\$\{\w+\}|%\w+%)(?=$|[/\\])/;

/** It is absolute, so that it means the same after a change of directory. */
export function absolutePath(text: string): string {
  // The first release took every path literally, so a folder named ~ may hold a peer's data.
  if (existsSync(text)) return resolve(text);
  const [word] = FOR_A_SHELL.exec(text) ?? [];
  if (word !== undefined) {
    throw new OperatorError(
      `only a shell expands ${JSON.stringify(word)}: write the whole path, or start it with ./ to mean that very name`,
    );
  }
  return resolve(HOME.test(text) ? join(homedir(), text.slice(2)) : text);
}
