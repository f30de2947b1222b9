import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startCluster, temporaryDirectory } from '../../cluster/harness.ts';
import { blocksOf, PAGES } from './pages.ts';
import { aimedAt, expectShellToRun, expectToRun, fileNameOf, project } from './running.ts';

/** The tutorial has a test of its own. */
const OTHERS = PAGES.filter((page) => page !== 'docs/getting-started.md');
const CLIENT_COMMAND = /\bquorate (get|put|del|lock|status)\b/;

const codeOf = (page) =>
  blocksOf(page, 'js', 'ts').filter((code) => !code.startsWith('// A fragment'));
const programsOf = (page) => codeOf(page).filter((code) => !fileNameOf(code));
/** A page may import another's. */
const MODULES = OTHERS.flatMap(codeOf).filter(fileNameOf);

/** One with no imports goes between the opening and the `close` of its page's first. */
function completed(example, first) {
  if (/^import /m.test(example)) return example;
  return first.replace(/(?<=const db = await .*\n)[\s\S]*(?=await db\.close)/, () => example);
}

test('no two modules have one name', () => {
  expect(new Set(MODULES.map(fileNameOf)).size).toBe(MODULES.length);
});

test.each(OTHERS.filter((page) => programsOf(page).length > 0))(
  'the JavaScript in %s runs',
  async (page) => {
    const programs = programsOf(page);
    const connects = programs.some((code) => code.includes('connect('));
    const endpoint = connects ? (await startCluster(1)).endpoint(0) : 'no peer was started';
    for (const example of programs) {
      const program = completed(example, programs[0]);
      expect(program).toContain(example);
      const cwd = project();
      for (const code of MODULES) writeFileSync(join(cwd, fileNameOf(code)), code);
      writeFileSync(join(cwd, 'example.js'), aimedAt(endpoint, program));
      await expectToRun(example, ['example.js'], { cwd });
    }
  },
);

test.each(['README.md', 'docs/guides/locks.md', 'docs/reference/commands.md'])(
  'the client commands in %s run',
  async (page) => {
    const endpoint = (await startCluster(1)).endpoint(0);
    const cwd = temporaryDirectory();
    // The example of `lock` archives it.
    mkdirSync(join(cwd, 'data'));
    const examples = blocksOf(page, 'sh').filter((code) => CLIENT_COMMAND.test(code));
    expect(examples).not.toEqual([]);
    for (const example of examples) await expectShellToRun(example, cwd, endpoint);
  },
);
