/** Which TypeScript file an import means. The loader and the code's digest must agree on it. */
import { statSync } from 'node:fs';

export const TYPESCRIPT = /\.[cm]?ts$/;

/** People write the compiled file's name, or leave out the ending. As in tsx, the source comes first. */
export function typeScriptFileFor(path: string): string | undefined {
  const candidates = [path.replace(/js$/, 'ts'), `${path}.ts`, `${path}/index.ts`];
  return candidates.find((each) => TYPESCRIPT.test(each) && isFile(each));
}

/** So that one name serves an application both before and after it is compiled. */
export function moduleAt(path: string): string {
  return (/\.[cm]?js$/.test(path) && !isFile(path) && typeScriptFileFor(path)) || path;
}

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
