import { test } from 'vitest';
import { ELECTIONS } from '../../runtime/explorer/configurations/large.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of ELECTIONS) test(configuration.name, () => expectSafe(configuration));
