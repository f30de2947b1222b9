import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { blocksOf, captured, PAGES, proseOf, ROOT, read, spansOf } from './pages.ts';

/** From the root: a folder with its slash, or a file. */
const PATH =
  /(?<![\w./-])(?:(?:machines|transport|actors|runtime|test|docs|dist|deploy|\.ci)\/[\w./-]*(?<!\.)|Dockerfile)/g;

const { files } = JSON.parse(read('package.json'));
/** npm adds these to any package. */
const ALWAYS_PACKED = ['README.md', 'LICENSE', 'package.json'];

function isPackaged(path) {
  const covers = (entry) => `${path}/`.startsWith(`${entry}/`);
  const leftOut = files.filter((entry) => entry.startsWith('!')).map((entry) => entry.slice(1));
  return [...files, ...ALWAYS_PACKED].some(covers) && !leftOut.some(covers);
}

const linksOf = (page) =>
  captured(proseOf(page), /\]\(([^)\s]+)/g).filter((link) => !/^\w+:/.test(link));
const pathsIn = (texts) => texts.flatMap((text) => text.match(PATH) ?? []);

function targetOf(page, link) {
  const [path] = link.split('#');
  return path === '' ? page : join(dirname(page), path);
}

/** As GitHub makes them from headings. */
function anchorsOf(page) {
  return captured(proseOf(page), /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function leadsSomewhere(page, link) {
  const [target, anchor] = [targetOf(page, link), link.split('#')[1]];
  if (!existsSync(join(ROOT, target))) return false;
  return anchor === undefined || anchorsOf(target).includes(anchor);
}

/** Commands that say that they are for a clone may name its files. */
function pointedAtBy(page) {
  const shell = blocksOf(page, 'sh').filter((code) => !code.startsWith('# In a clone'));
  const texts = [...spansOf(page), ...shell, ...blocksOf(page, 'js', 'ts', '')];
  return [...linksOf(page).map((link) => targetOf(page, link)), ...pathsIn(texts)];
}

test('a missing file or heading is noticed', () => {
  expect(leadsSomewhere('docs/README.md', 'reference/api.md#keys')).toBe(true);
  for (const link of ['absent.md', 'reference/api.md#absent', '#absent']) {
    expect(leadsSomewhere('docs/README.md', link), link).toBe(false);
  }
});

test.each(PAGES)('the links and paths of %s lead somewhere', (page) => {
  expect(linksOf(page).filter((link) => !leadsSomewhere(page, link))).toEqual([]);
  expect(pathsIn(spansOf(page)).filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});

test('a link or a path to a file outside the package is noticed', () => {
  const outside = pointedAtBy('docs/internals/contributing.md').filter((it) => !isPackaged(it));
  expect(outside).toEqual(
    expect.arrayContaining(['docs/internals/source.md', 'test/package/docs/', '.ci/run']),
  );
});

test.each(PAGES.filter(isPackaged))('%s points only at files in the package', (page) => {
  expect(pointedAtBy(page).filter((path) => !isPackaged(path))).toEqual([]);
});

test('the index leads to every page in the package', () => {
  const reached = ['docs/README.md', 'docs/performance.md'].flatMap(pointedAtBy);
  const pages = PAGES.filter((page) => isPackaged(page) && !page.endsWith('README.md'));
  expect(pages.filter((page) => !reached.includes(page))).toEqual([]);
});
