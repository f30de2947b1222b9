import { test } from 'vitest';
import { ELECTIONS } from './large.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of ELECTIONS)
  test(configuration.name, () => void expectSafe(configuration));
