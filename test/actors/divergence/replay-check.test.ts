import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ReplayCheck } from '../../../actors/divergence/replay-check.ts';

test('a replay must come to the digest that the furthest life had', () => {
  const dir = mkdtempSync(join(tmpdir(), 'quorate-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const live = (digests, clusterId = 'a') => {
    const check = new ReplayCheck(dir, { clusterId, id: 0 });
    try {
      for (const [index, digest] of digests.entries()) check.executed(index + 1, digest);
    } finally {
      check.close();
    }
  };
  live([1_000_000, 2, 3]);
  live([1_000_000]);
  expect(() => live([1_000_000, 8, 9])).toThrow('through slot 3');
  live([1_000_000, 2, 3, 4]);
  expect(() => live([1_000_000, 2, 3, 5])).toThrow('through slot 4');
  live([5, 6, 7, 8], 'refounded');
  writeFileSync(join(dir, 'executed'), 'torn');
  live([6, 7, 8, 9], 'refounded');
});
