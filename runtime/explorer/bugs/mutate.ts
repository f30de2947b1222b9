/**
 * Loads a module of the product with some of its files changed. The changes go into a temporary
 * copy, so the product needs no switch for a bug. In the installed package the files are the
 * compiled ones, and under the project's own tests they are the sources.
 */
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, extname, join, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

export interface Patch {
  /** The source, from the root of the repository. */
  readonly file: string;
  /** Must occur exactly once, in the source and in what the compiler makes of it. */
  readonly find: string;
  readonly replace: string;
}

/** The new text of each file, by its absolute path. */
export type Edits = ReadonlyMap<string, string>;

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const EXTENSION = extname(fileURLToPath(import.meta.url));
/** Nothing needs these at run time. */
const TYPE_IMPORT = /^import type [^;]+;/gm;
const RELATIVE_IMPORT = /(?<=\b(?:from|import) )(['"])(\.\.?\/[^'"]+)\1/g;

const pathOf = (source: string): string => join(ROOT, source.replace(/\.ts$/, EXTENSION));

/** The compiler lays code out in its own way, so white space and trailing commas may differ. */
function inAnyLayout(code: string): RegExp {
  const tokens = code.replace(/,(?=\s*[)\]}])/g, '').match(/\w+|\S/g) ?? [];
  const patterns = tokens.map((token, place) => {
    const comma = place > 0 && ')]}'.includes(token) ? '(?:,\\s*)?' : '';
    return comma + token.replace(/\W/, '\\$&');
  });
  return new RegExp(patterns.join('\\s*'));
}

export function applyPatches(patches: readonly Patch[]): Edits {
  const texts = new Map<string, string>();
  for (const { file, find, replace } of patches) {
    const path = pathOf(file);
    const text = texts.get(path) ?? readFileSync(path, 'utf8');
    const parts = text.split(text.includes(find) ? find : inAnyLayout(find));
    if (parts.length !== 2) {
      const count = `${parts.length - 1} times, not once`;
      throw new Error(`${relative(ROOT, path)} has this ${count}; update the patch:\n${find}`);
    }
    const [before = '', after] = parts;
    const indent = /^\s*/.exec(before.slice(before.lastIndexOf('\n') + 1) + find)?.[0];
    texts.set(path, before + replace.replace(/\n */g, `\n${indent}`) + after);
  }
  return texts;
}

/** Imports `entry`, a source's path from the root of the repository, with the patches applied. */
export async function importMutant<Module>(
  entry: string,
  patches: readonly Patch[],
): Promise<Module> {
  return importEdited(entry, applyPatches(patches));
}

/** Only the edited files and those that import them are copied; the rest are shared with the caller. */
export async function importEdited<Module>(entry: string, edits: Edits): Promise<Module> {
  const folder = mkdtempSync(join(tmpdir(), 'quorate-mutant-'));
  const locations = new Map<string, string>();

  const locate = (path: string): string => {
    const known = locations.get(path);
    if (known) return known;
    const copy = join(folder, relative(ROOT, path));
    // Only an edit can make a cycle of imports, and then every file in the cycle is copied.
    locations.set(path, copy);
    let isChanged = edits.has(path);
    const source = edits.get(path) ?? readFileSync(path, 'utf8');
    const text = source.replace(TYPE_IMPORT, '').replace(RELATIVE_IMPORT, (_, __, name) => {
      const original = resolve(dirname(path), name);
      const location = locate(original);
      isChanged ||= location !== original;
      return JSON.stringify(pathToFileURL(location).href);
    });
    if (!isChanged) locations.set(path, path);
    else {
      mkdirSync(dirname(copy), { recursive: true });
      writeFileSync(copy, text);
    }
    return isChanged ? copy : path;
  };

  try {
    // An installed package's dependencies may lie in any folder above it.
    const xstate = dirname(createRequire(import.meta.url).resolve('xstate/package.json'));
    symlinkSync(dirname(xstate), join(folder, 'node_modules'), 'junction');
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    const location = locate(pathOf(entry));
    // A user's new file need not be in use yet.
    for (const path of [...edits.keys()].filter(existsSync)) {
      if (!locations.has(path)) throw new Error(`${entry} never imports ${relative(ROOT, path)}`);
    }
    return await import(pathToFileURL(location).href);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
