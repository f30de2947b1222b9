import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryDirectory, until } from '../../cluster/harness.ts';
import { ROOT, runProgram } from '../../cluster/nodes.ts';

const start = (cwd, ...args) =>
  runProgram([join(ROOT, 'dist/runtime/cli/main.js'), 'check', ...args], { cwd });
const check = (...args) => start(temporaryDirectory(), ...args).exited;

test('it runs a configuration by the name that it lists, and bounds of your own', async () => {
  expect((await check('--list')).stdout).toMatch(/^the-pre-vote +small$/m);
  expect(await check('the-pre-vote', '--bounds', '{timeouts: {C: 1}}')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/timeouts: \{C: 1\}.*\d+ states.*passed/s),
  });
});

test('a limit, and a mistake, each have their exit code', async () => {
  const stopped = await check('two-ballots', '--max-states', '50');
  expect(stopped).toMatchObject({ code: 6, stdout: expect.stringContaining('NOT FINISHED') });
  expect(stopped.stderr).toContain('Raise --max-states');
  const full = await check('any-peer-crashes', '--max-memory', '128MiB');
  expect(full).toMatchObject({ code: 6, stdout: expect.stringContaining('a lack of memory') });
  expect((await check('--bounds', '{timeouts: 1}')).code).toBe(2);
});

test('a bug is copied out, found, mended and replayed', async () => {
  const cwd = temporaryDirectory();
  const run = (...args) => start(cwd, ...args).exited;
  await run('--bug', 'a-read-without-confirmation', '--copy', 'mine');
  const found = await run('reads', '--code', 'mine', '--trace', 'found.json');
  expect(found).toMatchObject({ code: 1, stdout: expect.stringContaining('reads are not stale') });
  expect((await run('--replay', 'found.json', '--code', 'mine')).code).toBe(1);
  const original = readFileSync(join(ROOT, 'dist/machines/paxos/proposer/reads.js'));
  writeFileSync(join(cwd, 'mine/proposer/reads.js'), original);
  expect((await run('reads', '--code', 'mine')).code).toBe(0);
});

test('Ctrl-C stops it, even in an edit that never returns', async () => {
  const cwd = temporaryDirectory();
  await start(cwd, '--copy', 'mine').exited;
  const file = join(cwd, 'mine/quorum.js');
  writeFileSync(file, readFileSync(file, 'utf8').replace('return lead > 0;', 'for (;;);'));
  const { child, output, exited } = start(cwd, 'two-ballots', '--code', 'mine');
  await until(() => output.stdout.includes('Bounds'));
  child.kill('SIGINT');
  expect(await exited).toMatchObject({ code: 130, stderr: expect.stringMatching('interrupted') });
});
