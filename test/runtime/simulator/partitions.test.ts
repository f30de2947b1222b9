/** One seed of the main cases. partitions.slow.test.ts runs them all, over many. */
import { test } from 'vitest';
import { FLAPPING, PARTITIONS, TIMING } from './partitions-cases.ts';

const MAIN_CASES = Object.entries(PARTITIONS).slice(0, 2);

test.each([...MAIN_CASES, ...Object.entries({ ...FLAPPING, ...TIMING })])('%s', (_, run) => run(6));
