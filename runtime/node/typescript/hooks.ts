/** Module hooks for TypeScript. They serve Node's `registerHooks`, and the `register` of releases before it. */
import { readFileSync } from 'node:fs';
import type { LoadFnOutput, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { type Compile, type Compiler, loadCompiler } from './compilers.ts';
import { TYPESCRIPT, typeScriptFileFor } from './files.ts';

export interface HookOptions {
  /** With none, Node.js or the user's loader is left to compile. */
  readonly compiler: Compiler | undefined;
  /** Whether the process may have a loader of the user's, which then comes first. */
  readonly mayHaveLoader: boolean;
}

const RELATIVE = /^\.\.?(\/|$)/;
const ES_MODULE = /^file:[^?#]*\.m?ts$/;

let options: HookOptions;
let compile: Compile | undefined;

export function initialize(given: HookOptions): void {
  options = given;
}

export const resolve: ResolveHook = (specifier, context, next) => {
  const { parentURL = '' } = context;
  const isFromTypeScript = parentURL.startsWith('file:') && TYPESCRIPT.test(parentURL);
  if (!isFromTypeScript || !RELATIVE.test(specifier)) return next(specifier, context);
  const file = typeScriptFileFor(fileURLToPath(new URL(specifier, parentURL)));
  return next(file ? pathToFileURL(file).href : specifier, context);
};

export const load: LoadHook = (url, context, next) => {
  const { compiler, mayHaveLoader } = options;
  if (!compiler || !ES_MODULE.test(url)) return next(url, context);
  const path = fileURLToPath(url);
  const source = readFileSync(path, 'utf8');
  if (/^module\.exports\b/m.test(source)) return next(url, context);

  const compiled = (): LoadFnOutput => {
    compile ??= loadCompiler(compiler);
    return { format: 'module', source: compile(source, path), shortCircuit: true };
  };
  const unlessCompiled = (loaded: LoadFnOutput): LoadFnOutput =>
    loaded.format === 'module' || loaded.format === 'commonjs' ? loaded : compiled();
  if (!mayHaveLoader) return compiled();
  let loading: ReturnType<typeof next>;
  try {
    loading = next(url, context);
  } catch {
    return compiled();
  }
  return loading instanceof Promise
    ? loading.then(unlessCompiled, compiled)
    : unlessCompiled(loading);
};
