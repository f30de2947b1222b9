/** The page's files. They all ship in the package, so it works offline. */
import { readFile } from 'node:fs/promises';
import { DOCUMENT, ICON } from '../document.ts';
import drawings from '../static/drawings.json' with { type: 'json' };
import { STYLE } from '../style.ts';

export interface Asset {
  readonly type: string;
  readonly body: string;
}

const FIXED = new Map<string, Asset>([
  ['/', { type: 'text/html', body: DOCUMENT }],
  ['/style.css', { type: 'text/css', body: STYLE }],
  ['/icon.svg', { type: 'image/svg+xml', body: ICON }],
  ['/drawings.json', { type: 'application/json', body: JSON.stringify(drawings) }],
]);

const SCRIPT = /^\/(page|view)\/[a-z-]+\.js$/;

export async function assetAt(path: string): Promise<Asset | undefined> {
  if (!SCRIPT.test(path)) return FIXED.get(path);
  return readFile(new URL(`.${path}`, import.meta.url), 'utf8').then(
    (body) => ({ type: 'text/javascript', body }),
    () => undefined,
  );
}
