/** What "the same code" means for a machine. docs/reference/machines.md says what it covers. Clusters store it, so it must never change. */
import { createHash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tokensOf } from './source-tokens.ts';
import { isFile, TYPESCRIPT, typeScriptFileFor } from './typescript/files.ts';

const MAX_FILES = 10_000;
const RELATIVE = /^\.\.?(\/|$)/;
const ABSOLUTE = /^(\/|file:|[A-Za-z]:[\\/])/;
const SOURCE = /\.([cm]?[jt]sx?|json)$/;
/** What `require`, or a loader of TypeScript, would add to a path. */
const ENDINGS = ['', '.js', '.json', '.ts', '/index.js', '/index.json', '/index.ts'];
const DECLARING = ['export', 'const', 'let', 'var', 'module', 'exports', '.'];
/** An upgrade of Quorate is no change to a machine, even one that imports it by path. */
const OWN_FOLDERS = ['machines', 'runtime'].map((name) =>
  join(fileURLToPath(import.meta.url), '../../..', name, sep),
);

export function digestOfCode(entry: string): string {
  return readCode(entry).digest;
}

/** Files count in the order in which they are first imported, so their names and places do not. */
export function readCode(entry: string): { digest: string; files: string[] } {
  const hash = createHash('sha256');
  const numbers = new Map([[realpathSync(entry), 0]]);
  for (const file of numbers.keys()) {
    const tokens = withoutPrevious(tokensOf(readFileSync(file, 'utf8')));
    const kept = tokens.flatMap((token, at) => {
      if (token === ',' && [')', ']', '}'].includes(tokens[at + 1] ?? '')) return [];
      const path = isImported(tokens, at) ? token.slice(1) : '';
      if (!RELATIVE.test(path)) return ABSOLUTE.test(path) ? -1 : token;
      const imported = findSource(resolve(dirname(file), path), file);
      if (imported === undefined) return -1;
      if (!numbers.has(imported)) numbers.set(imported, numbers.size);
      return numbers.get(imported);
    });
    if (numbers.size > MAX_FILES) throw new RangeError(`it imports over ${MAX_FILES} files`);
    hash.update(JSON.stringify(kept));
  }
  return { digest: hash.digest('hex').slice(0, 16), files: [...numbers.keys()] };
}

function isImported(tokens: readonly string[], at: number): boolean {
  if (!tokens[at]?.startsWith('"')) return false;
  const [before, last] = [tokens[at - 2], tokens[at - 1]];
  if (last === '(') return before === 'import' || before === 'require';
  return last === 'from' || last === 'import';
}

/** So that a version can stop carrying the one before it, and stay the same. */
function withoutPrevious(tokens: readonly string[]): string[] {
  const kept: string[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const [sign, value] = tokens[at] === 'previous' ? tokens.slice(at + 1, at + 3) : [];
    if ((sign === '=' || sign === ':') && /^"\.\.?\/.*\.[cm]?[jt]s$/.test(value ?? '')) {
      while (DECLARING.includes(kept.at(-1) ?? '')) kept.pop();
      at += [';', ','].includes(tokens[at + 3] ?? '') ? 3 : 2;
    } else {
      kept.push(tokens[at] as string);
    }
  }
  return kept;
}

function findSource(path: string, importer: string): string | undefined {
  const candidates = [...ENDINGS.map((ending) => path + ending), path.replace(/js$/, 'ts')];
  const source = TYPESCRIPT.test(importer) ? typeScriptFileFor(path) : undefined;
  const found = source ?? candidates.find((each) => SOURCE.test(each) && isFile(each));
  if (!found || packageDepth(found) > packageDepth(importer)) return undefined;
  const file = realpathSync(found);
  return OWN_FOLDERS.some((folder) => file.startsWith(folder)) ? undefined : file;
}

/** A machine may itself be installed as a package. */
function packageDepth(path: string): number {
  return path.split(sep).filter((name) => name === 'node_modules').length;
}
