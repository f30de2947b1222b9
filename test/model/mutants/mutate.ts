/**
 * Loads a module of the product with a bug put into it. The bug is a textual patch to a temporary
 * copy of the source, so the product needs no switch for it.
 */
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export interface Patch {
  /** From the root of the repository. */
  readonly file: string;
  /** Must occur exactly once. */
  readonly find: string;
  readonly replace: string;
}

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
/** Nothing needs these at run time. */
const TYPE_IMPORT = /^import type [^;]+;/gm;
const RELATIVE_IMPORT = /(?<=\b(?:from|import) ')\.\.?\/[^']+(?=')/g;

/** The patched text of each file, by its absolute path. */
export function applyPatches(patches: readonly Patch[]): Map<string, string> {
  const texts = new Map<string, string>();
  for (const { file, find, replace } of patches) {
    const path = join(ROOT, file);
    const parts = (texts.get(path) ?? readFileSync(path, 'utf8')).split(find);
    if (parts.length !== 2) {
      throw new Error(
        `${file} has this ${parts.length - 1} times, not once; update the patch:\n${find}`,
      );
    }
    texts.set(path, parts.join(replace));
  }
  return texts;
}

/**
 * Imports `entry`, a path from the root of the repository, with the patches applied. Only the
 * patched files and those that import them are copied; the rest are shared with the caller.
 */
export async function importMutant<Module>(
  entry: string,
  patches: readonly Patch[],
): Promise<Module> {
  const patched = applyPatches(patches);
  const folder = mkdtempSync(join(tmpdir(), 'quorate-mutant-'));
  const locations = new Map<string, string>();

  // The lint rules forbid import cycles, so this ends.
  const locate = (path: string): string => {
    const known = locations.get(path);
    if (known) return known;
    let isChanged = patched.has(path);
    const source = patched.get(path) ?? readFileSync(path, 'utf8');
    const text = source.replace(TYPE_IMPORT, '').replace(RELATIVE_IMPORT, (name) => {
      const original = resolve(dirname(path), name);
      const location = locate(original);
      isChanged ||= location !== original;
      return location;
    });
    const location = isChanged ? join(folder, relative(ROOT, path)) : path;
    if (isChanged) {
      mkdirSync(dirname(location), { recursive: true });
      writeFileSync(location, text);
    }
    locations.set(path, location);
    return location;
  };

  try {
    symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
    const location = locate(join(ROOT, entry));
    for (const path of patched.keys()) {
      if (!locations.has(path)) throw new Error(`${entry} never imports ${relative(ROOT, path)}`);
    }
    return await import(location);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
