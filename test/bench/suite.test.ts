import { expect, test } from 'vitest';
import { lossesOf } from './compaction.ts';
import { parseDriverOutput } from './load.ts';
import { shareServed } from './partitions.ts';
import { drawFigure, ticksFor } from './plot.ts';
import { SETTINGS } from './settings.ts';
import { levelling } from './soak.ts';
import { targets } from './targets.ts';

const over = (seconds, valueAt) => Array.from({ length: seconds }, (_, second) => valueAt(second));

test('a plateau or a sawtooth levels off, and steady growth does not', () => {
  expect(levelling(over(300, (second) => Math.min(second, 120))).isLevel).toBe(true);
  expect(levelling(over(300, (second) => second % 40)).isLevel).toBe(true);
  expect(levelling(over(300, (second) => 300 + second / 2)).isLevel).toBe(false);
});

test('each loss is taken over its own part of the run', () => {
  const settings = { ...SETTINGS.quick.compaction, commonSeconds: 4, afterCutSeconds: 2 };
  const losses = lossesOf([100, 100, 20, 100, 40, 80, 0, 80], settings);
  expect(losses).toEqual({ common: expect.closeTo(0.2), away: 0.25, join: 0.5 });
});

test('only windows inside the partition count as served', () => {
  expect(shareServed([950, 1010, 1020, 1350, 1410], 1000, 1420)).toBe(0.5);
});

test('a ratio is the median of the ratios within rounds', () => {
  const others = [
    'grpc',
    'lineAlone',
    'etcdAlone',
    'native256',
    'etcd256',
    'memory',
    'etcdRamDisk',
  ];
  const run = (opsPerSecond) => ({ opsPerSecond, p99Ms: 1000 / opsPerSecond, failures: 0 });
  const round = (line, etcd) => ({
    ...Object.fromEntries(others.map((name) => [name, run(10)])),
    line: run(line),
    etcd: run(etcd),
  });
  const rounds = [round(50, 10), round(60, 30), round(90, 20)];
  const data = { rounds, placements: {}, ceilings: [] };
  const [, line, p99, memory] = targets.report(data, SETTINGS.quick.targets).blocks[1];
  expect(line.slice(1)).toEqual([
    '60 op/s',
    '20 op/s',
    '4.50',
    '2.00 to 5.00',
    'at least 4',
    'met',
  ]);
  expect([p99[3], p99.at(-1), memory.at(-1)]).toEqual(['0.22', 'met', '**missed**']);
});

test("a driver's output is checked", () => {
  const output = '{"ops":7,"p50":1,"p99":2,"failures":0,"perSecond":[7]}\n';
  expect(parseDriverOutput(output)).toMatchObject({ opsPerSecond: 7, p99Ms: 2 });
  for (const wrong of ['', 'null', output.replace('"ops":7,', '')]) {
    expect(() => parseDriverOutput(wrong)).toThrow('--help');
  }
});

test('axes cover the data in round steps, and labels stay text', () => {
  expect(ticksFor([0.27])).toEqual([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]);
  expect(ticksFor([3, 61])).toEqual([0, 20, 40, 60, 80]);
  const lines = [{ label: '<b>', points: [[0, 0]] }];
  const svg = drawFigure({ title: 'Nothing', rows: [[{ x: 'x', y: 'y', lines }]] });
  expect(svg).toContain('&#60;b&#62;');
  expect(svg).not.toContain('NaN');
});
