/** Lets this thread import TypeScript. Neither vitest nor, on Node.js 20, tsx does that for a worker. */
import * as nodeModule from 'node:module';
import { pathToFileURL } from 'node:url';
import { findCompiler, findPackage } from './compilers.ts';
import * as hooks from './hooks.ts';

const LOADER_FLAG = /(^| )--(import|(experimental-)?loader)\b/;
/** Under `npx tsx`, only the flags say where it is. */
const TSX_FLAG = /^(?:--\w+=)?(.*[\\/]tsx[\\/]dist[\\/].*)/;

/** From Node.js 22.15. Unlike `register`, it needs no thread of its own. */
const { registerHooks } = nodeModule as { registerHooks?(given: object): void };

let isEnabled = false;

export async function enableTypeScript(machine: string): Promise<void> {
  if (isEnabled) return;
  isEnabled = true;
  const flagged = process.execArgv.flatMap((flag) => TSX_FLAG.exec(flag)?.[1] ?? []);
  const origins = [...flagged, machine, import.meta.url];
  // It alone follows the paths of tsconfig.json, and runs a project that is CommonJS as such.
  const tsx = findPackage('tsx/package.json', origins);
  if (tsx) {
    const require = nodeModule.createRequire(tsx);
    require('tsx/cjs/api').register();
    // Its CommonJS build cannot find its own hooks.
    const api = require.resolve('tsx/esm/api').replace(/cjs$/, 'mjs');
    (await import(pathToFileURL(api).href)).register();
    return;
  }
  const data: hooks.HookOptions = {
    compiler: findCompiler(origins),
    mayHaveLoader: LOADER_FLAG.test([...process.execArgv, process.env.NODE_OPTIONS].join(' ')),
  };
  if (data.compiler) process.setSourceMapsEnabled(true);
  if (registerHooks) {
    hooks.initialize(data);
    registerHooks({ resolve: hooks.resolve, load: hooks.load });
  } else {
    nodeModule.register('./hooks.js', import.meta.url, { data });
  }
}
