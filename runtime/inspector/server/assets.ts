/** The page's files. They all ship in the package, so it works offline. */
import { readFile } from 'node:fs/promises';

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

export async function assetAt(path: string): Promise<Asset | undefined> {
  const file = fileOf(path);
  const type = TYPES[file?.split('.').at(-1) ?? ''];
  if (!file || !type) return undefined;
  return readFile(new URL(`..${file}`, import.meta.url), 'utf8').then(
    (body) => ({ type, body }),
    () => undefined,
  );
}

function fileOf(path: string): string | undefined {
  if (path === '/') return '/static/index.html';
  if (STATIC.test(path)) return `/static${path}`;
  return SCRIPT.test(path) ? path : undefined;
}
