import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { captured, PAGES, proseOf, ROOT, spansOf } from './pages.ts';

/** A folder with its slash, or a file with its ending. */
const SOURCE_PATH =
  /^(machines|transport|actors|runtime|test|docs)\/([\w./-]+(\/|\.[jt]s|\.json))?$/;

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
  const [path, anchor] = link.split('#');
  const target = path === '' ? page : join(dirname(page), path);
  if (!existsSync(join(ROOT, target))) return false;
  return anchor === undefined || anchorsOf(target).includes(anchor);
}

test('a missing file or heading is noticed', () => {
  expect(leadsSomewhere('docs/cli.md', 'client.md#keys-and-values')).toBe(true);
  for (const link of ['absent.md', 'client.md#absent', '#absent']) {
    expect(leadsSomewhere('docs/cli.md', link), link).toBe(false);
  }
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const links = captured(proseOf(page), /\]\(([^)\s]+)/g).filter((link) => !/^\w+:/.test(link));
  expect(links.filter((link) => !leadsSomewhere(page, link))).toEqual([]);
});

test.each(PAGES)('the source paths in %s exist', (page) => {
  const paths = spansOf(page).filter((span) => SOURCE_PATH.test(span));
  expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});
