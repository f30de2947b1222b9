import { expect, it } from 'vitest';
import { MARKS } from '../../../runtime/simulator/checkers/coverage.ts';
import { quorateSimulate } from './command.ts';

/** About one seed in a hundred reaches each, so `simulate.test.ts` aims at them instead. */
const RARE =
  /contested|no-ops|void|downloads|(recovered|unknown) changes|handovers|rolled|contradicted|versions/;

it('passes 400 seeds, which between them reach every path that is not rare', async () => {
  const { code, stdout, stderr } = await quorateSimulate('--seeds', '1001..1400');
  console.log(stdout);
  expect(code, stderr).toBe(0);
  expect(stdout).toContain('400 of 400 seeds passed');
  for (const mark of MARKS.filter((each) => !RARE.test(each)))
    expect(stdout).toMatch(new RegExp(`^${mark} +[1-9]`, 'm'));
});
