/** Runs each text file here. `npx vitest run test/model/scenarios --update` rewrites their outputs. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { charts } from '../../../machines/paxos/roles.ts';
import { importMutant } from '../../../runtime/explorer/bugs/mutate.ts';
import { SCENARIO_BUGS } from './bugs.ts';
import { perform } from './stage.ts';

const SEPARATOR = '\n----';
const PUT_BACK = 'put-back ';

const files = readdirSync(import.meta.dirname, { recursive: true, encoding: 'utf8' });

test.each(files.filter((file) => file.endsWith('.txt')))('%s', async (file) => {
  const path = join(import.meta.dirname, file);
  const paragraphs = readFileSync(path, 'utf8').trim().split(/\n\n+/);
  const inputs = paragraphs.map((paragraph) => paragraph.split(SEPARATOR)[0]);
  const blocks = inputs.map((input) => input.split('\n').filter((line) => !line.startsWith('#')));
  const bugs = blocks.map(([line]) => line?.startsWith(PUT_BACK) && line.slice(PUT_BACK.length));
  const script = blocks.map((commands, at) => (bugs[at] ? [] : commands));

  const { outputs, breaches } = perform(charts, script);
  expect(breaches).toEqual([]);
  if (file.startsWith('safety')) expect(bugs.some(Boolean), 'it puts a bug back').toBe(true);
  for (const [at, bug] of bugs.entries()) {
    if (!bug) continue;
    expect(SCENARIO_BUGS).toHaveProperty([bug]);
    const mutant = await importMutant('machines/paxos/roles.ts', SCENARIO_BUGS[bug]);
    outputs[at] = perform(mutant.charts, script).breaches;
    expect(outputs[at], `the breaches with ${bug}`).not.toEqual([]);
  }

  const rewritten = inputs.map((input, at) =>
    blocks[at].length === 0 ? input : [input + SEPARATOR, ...outputs[at]].join('\n'),
  );
  await expect(`${rewritten.join('\n\n')}\n`).toMatchFileSnapshot(path);
});
