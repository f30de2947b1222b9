import { expect, test } from 'vitest';
import type { Bug } from '../../../runtime/explorer/bugs/bugs.ts';
import { CATCHES } from '../../../runtime/explorer/bugs/catches.ts';
import { applyPatches, importMutant } from '../../../runtime/explorer/bugs/mutate.ts';
import { expectCaught } from '../verdict.ts';

test.each(Object.keys(CATCHES) as Bug[])('the explorer catches %s', async (bug) => {
  await expectCaught(bug);
});

test('a patch that does not match exactly once is refused', () => {
  const patch = { file: 'machines/paxos/quorum.ts', replace: '' };
  expect(() => applyPatches([{ ...patch, find: 'no such text' }])).toThrow('0 times, not once');
  expect(() => applyPatches([{ ...patch, find: 'export' }])).toThrow('times, not once');
});

test('a patch to a file that is never loaded is refused', async () => {
  const patch = { file: 'machines/paxos/quorum.ts', find: 'lead > 0', replace: 'true' };
  await expect(importMutant('machines/paxos/ballot.ts', [patch])).rejects.toThrow('never imports');
});
