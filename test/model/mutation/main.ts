/** `npm run mutate`: measures how many mechanical bugs the quick checks catch. */
import { Command, InvalidArgumentError } from 'commander';
import { Campaign, type Saved } from './campaign.ts';
import { EQUIVALENTS } from './equivalents.ts';
import type { Mutant } from './mutants.ts';
import { Runner } from './runner.ts';
import { AREAS, allMutants, sample } from './sample.ts';

const MIN_SCORE = 0.95;

function positive(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

const { seed, size, budget, survivors, only } = new Command('npm run mutate --')
  .option('--seed <number>', 'chooses the sample', positive, 1)
  .option('--size <mutants>', 'of the sample', positive, 200)
  .option('--budget <seconds>', 'of CPU time for each mutant in this run', positive, 10)
  .option('--survivors', 'try the survivors again, on checks that they have not yet passed')
  .option('--only <pattern>', 'run only the mutants whose keys match', (text) => new RegExp(text))
  .parse()
  .opts<{ seed: number; size: number; budget: number; survivors?: true; only?: RegExp }>();

/** Prints the score of each area, and returns that of the whole. */
function report(mutants: readonly Mutant[], { results, cpuMs }: Saved): number {
  const rowOf = (files: RegExp) => {
    const keys = mutants.map(({ key }) => key).filter((key) => files.test(key));
    const alive = keys.filter((key) => !results[key]?.caughtBy);
    const equivalent = alive.filter((key) => key in EQUIVALENTS).length;
    const caught = keys.length - alive.length;
    return { mutants: keys.length, caught, equivalent, left: alive.length - equivalent };
  };
  const all = rowOf(/./);
  const rows = AREAS.map(({ name, files }) => [name, rowOf(files)]);
  console.table({ ...Object.fromEntries(rows), all });
  for (const { key, line } of mutants) {
    const result = results[key];
    if (!result) continue;
    if (key in EQUIVALENTS) {
      if (result.caughtBy) console.log(`Caught, though listed as equivalent: ${key}`);
    } else if (!result.caughtBy) {
      console.log(`Survives, with ${result.untried} checks untried: ${key} (line ${line})`);
    }
  }
  const score = all.caught / (all.caught + all.left);
  console.log(`Score: ${(100 * score).toFixed(1)}%, in ${Math.round(cpuMs / 1000)} s of CPU time`);
  return score;
}

async function main(runner: Runner): Promise<boolean> {
  const population = new Map(allMutants().map((mutant) => [mutant.key, mutant]));
  const path = `.quorate/mutation/seed-${seed}-size-${size}.json`;
  const campaign = new Campaign(path, sample([...population.keys()], seed, size), runner);
  const { keys, results } = campaign.saved;
  const mutants = keys.flatMap((key) => population.get(key) ?? []);
  console.log(`${mutants.length} of ${population.size} mutants. Results go to ${path}`);
  for (const key of new Set([...keys, ...Object.keys(EQUIVALENTS)])) {
    if (!population.has(key)) console.log(`No longer in the code: ${key}`);
  }

  const failures = await campaign.runBaseline(mutants);
  if (failures.length > 0) {
    console.error(`These fail with no mutant. Mend them first.\n${failures.join('\n')}`);
    return false;
  }
  console.log('Every check passes with no mutant.');

  for (const mutant of mutants) {
    const { key, line } = mutant;
    const known = results[key];
    if (known && (known.caughtBy || !survivors || key in EQUIVALENTS)) continue;
    if (only && !only.test(key)) continue;
    const { caughtBy, passed, untried } = await campaign.judge(mutant, budget * 1000);
    const verdict = caughtBy ?? `passed ${passed.length} checks, ${untried} untried`;
    console.log(`${caughtBy ? 'caught  ' : 'SURVIVES'} ${key} (line ${line})\n    ${verdict}`);
  }
  return report(mutants, campaign.saved) >= MIN_SCORE;
}

if (process.platform !== 'linux') throw new Error('This needs Linux, to tell hangs by CPU time.');
const runner = await Runner.start();
const isMet = await main(runner).finally(() => runner.close());
// Vitest has set this for the tests that failed.
process.exitCode = isMet ? 0 : 1;
