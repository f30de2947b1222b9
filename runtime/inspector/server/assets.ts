/** The page's files. They all ship in the package or its dependencies, so it works offline. */
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';

export interface Asset {
  readonly type: string;
  readonly body: string;
}

const TYPES: Readonly<Record<string, string>> = {
  html: 'text/html',
  css: 'text/css',
  svg: 'image/svg+xml',
  json: 'application/json',
  js: 'text/javascript',
};

const SCRIPT = /^\/(page|view)\/[a-z-]+\.js$/;
const STATIC = /^\/[a-z-]+\.(css|svg|json)$/;
/** The layout library, which only the browser runs. */
const LIBRARY = new Map([
  ['/elk-api.js', 'elkjs/lib/elk-api.js'],
  ['/elk-worker.js', 'elkjs/lib/elk-worker.min.js'],
]);

export async function assetAt(path: string): Promise<Asset | undefined> {
  const file = fileOf(path);
  const type = TYPES[file?.toString().split('.').at(-1) ?? ''];
  if (!file || !type) return undefined;
  return readFile(file, 'utf8').then(
    (body) => ({ type, body }),
    () => undefined,
  );
}

function fileOf(path: string): URL | string | undefined {
  const own = (file: string): URL => new URL(`..${file}`, import.meta.url);
  if (path === '/') return own('/static/index.html');
  if (STATIC.test(path)) return own(`/static${path}`);
  if (SCRIPT.test(path)) return own(path);
  const library = LIBRARY.get(path);
  return library && createRequire(import.meta.url).resolve(library);
}
