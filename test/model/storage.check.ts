import { expect, test } from 'vitest';
import { anyCrash, STORAGE } from './large.ts';
import { expectSafe } from './verdict.ts';

test(anyCrash.name, () => {
  expect(expectSafe(anyCrash).states).toBeGreaterThan(1_000_000);
});

for (const configuration of STORAGE) test(configuration.name, () => void expectSafe(configuration));
