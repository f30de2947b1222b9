import { expect, test } from 'vitest';
import { runProgram } from '../cluster/nodes.ts';

test('the public types carry commands and results through, and refuse wrong ones', async () => {
  const args = ['node_modules/typescript/bin/tsc', '--noEmit', '-p', 'test/package/app'];
  expect(await runProgram(args).exited).toEqual({ code: 0, stdout: '', stderr: '' });
});
