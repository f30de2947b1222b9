import { test } from 'vitest';
import { OPERATIONS } from '../../runtime/explorer/configurations/large.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of OPERATIONS) test(configuration.name, () => expectSafe(configuration));
