import { expect, test } from 'vitest';
import { createProgram } from '../../../dist/runtime/cli/program.js';

const namesIn = async (name) => (await createProgram(name)).commands.map((each) => each.name());

test('naming a subcommand loads it and not the rest, and any other word loads all', async () => {
  const all = await namesIn();
  for (const name of all) {
    expect(await namesIn(name)).toContain(name);
    expect((await namesIn(name)).length, name).toBeLessThan(5);
  }
  for (const word of ['help', '--help', 'gte']) expect(await namesIn(word)).toEqual(all);
});
