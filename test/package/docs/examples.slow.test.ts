/** Runs the manual's examples as they are written. docs/verification.md has the conventions. */
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { MAIN, startCluster, temporaryDirectory } from '../../cluster/harness.ts';
import { runProgram } from '../../cluster/nodes.ts';
import { blocksOf, captured, PAGES, ROOT } from './pages.ts';

const WITH_PROGRAMS = ['README.md', 'client.md', 'library.md', 'durable-actors.md'];
const DEV_ENDPOINT = /(?:127\.0\.0\.1|localhost):(?:2379|2381|2383)/g;
const MODULE_NAME = /^\/\/ ([\w-]+\.m?js)\n/;
const CLIENT_COMMAND = /\bquorate (get|put|del|lock|status)\b/;

/** A folder in which Quorate is installed. */
function project() {
  const folder = temporaryDirectory();
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/quorate'));
  symlinkSync(join(ROOT, 'node_modules/xstate'), join(folder, 'node_modules/xstate'));
  return folder;
}

async function expectToRun(example, args, options) {
  const { code, stdout, stderr } = await runProgram(args, options).exited;
  expect({ code, stderr }, example).toEqual({ code: 0, stderr: '' });
  const promised = captured(example, /(?:\/\/|#) prints (.*)/g);
  expect(
    stdout.split('\n').filter((line) => promised.includes(line)),
    `${example}\nprinted:\n${stdout}`,
  ).toEqual(promised);
}

/** One with no imports goes between the `connect` and the `close` of its page's first. */
function completed(example, first) {
  if (/^import /m.test(example)) return example;
  return first.replace(/(?<=await connect\(.*\n)[\s\S]*(?=await db\.close)/, () => example);
}

test.each(PAGES.filter((page) => WITH_PROGRAMS.includes(basename(page))))(
  'the JavaScript in %s runs',
  async (page) => {
    const endpoint = (await startCluster(1)).endpoint(0);
    const blocks = blocksOf(page, 'js', 'ts').filter((code) => !code.startsWith('// A fragment'));
    const modules = blocks.filter((code) => MODULE_NAME.test(code));
    const programs = blocks.filter((code) => !modules.includes(code));
    expect(programs).not.toEqual([]);
    for (const example of programs) {
      const program = completed(example, programs[0]);
      expect(program).toContain(example);
      expect(program.replace(DEV_ENDPOINT, ''), 'an address that is not ours').not.toMatch(
        /[\w\]]:\d{4}/,
      );
      const cwd = project();
      for (const code of modules) writeFileSync(join(cwd, MODULE_NAME.exec(code)[1]), code);
      writeFileSync(join(cwd, 'example.js'), program.replace(DEV_ENDPOINT, endpoint));
      await expectToRun(example, ['example.js'], { cwd });
    }
  },
);

test('the client commands in cli.md run', async () => {
  const env = { QUORATE_ENDPOINTS: (await startCluster(1)).endpoint(0) };
  const cwd = temporaryDirectory();
  // The example of `lock` archives it.
  mkdirSync(join(cwd, 'data'));
  const quorate = `quorate() { "${process.execPath}" "${MAIN}" "$@"; }`;
  const examples = blocksOf('docs/cli.md', 'sh').filter((code) => CLIENT_COMMAND.test(code));
  expect(examples).not.toEqual([]);
  for (const example of examples) {
    await expectToRun(example, ['-ec', `${quorate}\n${example}`], { command: 'sh', cwd, env });
  }
});
