import { describe, test } from 'vitest';
import { FLAPPING, ONE_WAY_LINKS, PARTITIONS, RHYTHMS, TIMING } from './partitions-cases.ts';

const TIMES = Number(process.env.SEEDS_TIMES ?? 1);

for (const [cases, count] of [
  [PARTITIONS, 6],
  [ONE_WAY_LINKS, 3],
  [FLAPPING, RHYTHMS],
  [TIMING, 12],
]) {
  const seeds = Array.from({ length: count * TIMES }, (_, at) => at + 1);
  describe.each(Object.entries(cases))('%s', (_, run) => test.each(seeds)('seed %d', run));
}
