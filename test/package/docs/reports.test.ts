import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runProgram } from '../../cluster/nodes.ts';
import { blocksOf } from './pages.ts';
import { project } from './running.ts';

const PAGE = 'docs/guides/testing.md';

test('the counterexample in the guide is the one that its chart gives', async () => {
  const cwd = project();
  writeFileSync(join(cwd, 'example.js'), blocksOf(PAGE, 'js')[0]);
  const { stdout } = await runProgram(['example.js'], { cwd }).exited;
  expect(stdout).toBe(blocksOf(PAGE, '')[0]);
});
