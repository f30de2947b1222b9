import { test } from 'vitest';
import { SMALL } from './small.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of SMALL) test(configuration.name, () => void expectSafe(configuration));
