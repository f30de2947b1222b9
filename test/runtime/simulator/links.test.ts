import { test } from 'vitest';
import { QUICK } from './links-cases.ts';

test.each(Object.entries(QUICK))('%s', (_, run) => run(1));
