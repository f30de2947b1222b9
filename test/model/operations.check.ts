import { test } from 'vitest';
import { OPERATIONS } from './large.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of OPERATIONS)
  test(configuration.name, () => void expectSafe(configuration));
