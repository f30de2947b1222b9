/** The README and the manual, taken apart. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

/** Paths from the root. */
export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];

const FENCED = /^ *```(\w*)\n(.*?)^ *```$/gms;

export const read = (page: string) => readFileSync(join(ROOT, page), 'utf8');

/** The code of each fenced block in one of these languages. */
export function blocksOf(page: string, ...languages: string[]) {
  return [...read(page).matchAll(FENCED)]
    .filter(([, language]) => languages.includes(language))
    .map(([, , code]) => code);
}

export function proseOf(page: string) {
  return read(page).replace(FENCED, '');
}

/** What the prose has between backticks. */
export function spansOf(page: string) {
  return spansIn(proseOf(page));
}

export function spansIn(prose: string) {
  return captured(prose, /`([^`]+)`/g).map((span) => span.replace(/\s+/g, ' '));
}

/** The prose, cut before each heading. */
export function sectionsOf(page: string) {
  return proseOf(page).split(/^(?=#+ )/m);
}

/** The first group of each match. */
export function captured(text: string, pattern: RegExp) {
  return [...text.matchAll(pattern)].map(([, group]) => group);
}
