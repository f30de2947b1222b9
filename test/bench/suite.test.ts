import { expect, test } from 'vitest';
import { alternate, confidenceOfMedian } from './alternation.ts';
import { lossesOf } from './compaction.ts';
import { shareServed } from './partitions.ts';
import { drawFigure, ticksFor } from './plot.ts';
import { SETTINGS } from './settings.ts';
import { levelling } from './soak.ts';
import { workloads } from './workloads.ts';

const over = (seconds, valueAt) => Array.from({ length: seconds }, (_, second) => valueAt(second));

test('a plateau or a sawtooth levels off, and steady growth does not', () => {
  expect(levelling(over(300, (second) => Math.min(second, 120))).isLevel).toBe(true);
  expect(levelling(over(300, (second) => second % 40)).isLevel).toBe(true);
  expect(levelling(over(300, (second) => 300 + second / 2)).isLevel).toBe(false);
});

test('each loss is taken over its own part of the run', () => {
  const settings = { ...SETTINGS.quick.compaction, commonSeconds: 4, afterCutSeconds: 2 };
  const losses = lossesOf([100, 100, 20, 100, 40, 80, 0, 80], settings);
  expect(losses).toEqual({ away: 0.25, join: 0.5 });
});

test('only windows inside the partition count as served', () => {
  expect(shareServed([950, 1010, 1020, 1350, 1410], 1000, 1420)).toBe(0.5);
});

test('every other round is in reverse', async () => {
  let turn = 0;
  const next = async () => turn++;
  expect(await alternate(3, { a: next, b: next })).toEqual([
    { a: 0, b: 1 },
    { a: 3, b: 2 },
    { a: 4, b: 5 },
  ]);
});

test('a ratio is the median of the ratios within rounds', () => {
  const cpuUs = { leaderThreads: [30, 12, 1], follower: 9 };
  const run = (opsPerSecond) => ({ opsPerSecond, cpuUs, generatorCores: 0.0006, failures: 1 });
  const round = (ours, theirs) => ({ ours: run(ours), theirs: run(theirs) });
  const data = { baseline: 'etcd', loads: { lock: [round(50, 10), round(60, 30), round(90, 20)] } };
  const [method, ratios, costs] = workloads.report(data, SETTINGS.quick.workloads).blocks;
  expect(method).toMatch(/3 rounds of 2 s.*failed: 6/);
  expect(ratios[1].slice(1)).toEqual(['60', '20', '4.50', '2.00 to 5.00']);
  expect(costs[1].slice(1, 5)).toEqual(['43; 43', '30; 30', '12; 12', '9.0; 9.0']);
});

test('rows that were run apart are merged, unless they are against another build', () => {
  const earlier = { baseline: 'etcd', loads: { lock: [1], list: [1] }, startsMs: [1] };
  const later = { baseline: 'etcd', loads: { list: [2] } };
  expect(workloads.merge(earlier, later)).toEqual({ ...earlier, loads: { lock: [1], list: [2] } });
  const other = { ...later, baseline: 'The other build' };
  expect(workloads.merge(earlier, other)).toEqual(other);
});

test('the bounds of a median are the ranks that the sign test gives', () => {
  const ranks = (length) => confidenceOfMedian(over(length, (at) => at + 1));
  expect([1, 5, 10, 20].map(ranks)).toEqual([
    [1, 1],
    [1, 5],
    [2, 9],
    [6, 15],
  ]);
});

test('axes cover the data in round steps, and labels stay text', () => {
  expect(ticksFor([0.27])).toEqual([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]);
  expect(ticksFor([3, 61])).toEqual([0, 20, 40, 60, 80]);
  const lines = [{ label: '<b>', points: [[0, 0]] }];
  const svg = drawFigure({ title: 'Nothing', rows: [[{ x: 'x', y: 'y', lines }]] });
  expect(svg).toContain('&#60;b&#62;');
  expect(svg).not.toContain('NaN');
});
