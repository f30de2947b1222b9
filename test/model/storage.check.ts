import { expect, test } from 'vitest';
import { anyCrash, STORAGE } from '../../runtime/explorer/configurations/large.ts';
import { expectSafe } from './verdict.ts';

test(anyCrash.name, async () => {
  expect((await expectSafe(anyCrash)).states).toBeGreaterThan(1_000_000);
});

for (const configuration of STORAGE) test(configuration.name, () => expectSafe(configuration));
