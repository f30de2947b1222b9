/** Whether anything grows without end while a fixed set of keys is overwritten. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { tell } from '../../runtime/cli/terminal.ts';
import { withCluster } from './cluster.ts';
import type { Experiment } from './experiment.ts';
import { count, inMiB, median, percent, quantile } from './figures.ts';
import { labelOf, preload } from './load.ts';
import type { Panel, Point } from './plot.ts';
import type { Settings } from './settings.ts';
import { measureOverTime, THROUGHPUT_AXES, throughputPoints } from './timeline.ts';

/** History would otherwise be filling up to its default bound for the whole run. */
const flags = ['--history-bytes=64MiB'];
const SUBJECT = { system: 'quorate', durability: 'disk', size: 3, flags } as const;
const FIGURES = [
  ['logSlots', 'Log length (slots)'],
  ['residentMiB', 'Resident memory (MiB)'],
  ['diskMiB', 'Disk use (MiB)'],
] as const;
const MAX_GROWTH = 0.05;
const PROGRESS_SECONDS = 30;

/** Each figure is the largest among the peers. */
type Sample = Record<'second' | (typeof FIGURES)[number][0], number>;

interface Data {
  readonly run: Awaited<ReturnType<typeof measureOverTime>>;
  readonly samples: Sample[];
  readonly elections: number;
}

/** A sawtooth or noise passes, because what is usual late is compared with what was high before. */
export function levelling(values: readonly number[]) {
  const third = Math.floor(values.length / 3);
  const middle = quantile(values.slice(-2 * third, -third), 0.9);
  const last = median(values.slice(-third));
  return { middle, last, isLevel: last <= middle * (1 + MAX_GROWTH) };
}

/** Files come and go while they are counted. */
function diskBytes(path: string): number {
  const stat = statSync(path, { throwIfNoEntry: false });
  if (!stat?.isDirectory()) return 512 * (stat?.blocks ?? 0);
  return readdirSync(path).reduce((sum, name) => sum + diskBytes(join(path, name)), 0);
}

export const soak: Experiment<Settings['soak'], Data> = {
  title: 'Soak',
  needs: [],

  run: ({ keys, seconds }, rig) =>
    withCluster(SUBJECT, rig, async (cluster) => {
      await preload(cluster, keys);
      const elections = await cluster.countElections();
      const samples: Sample[] = [];
      const largest = (of: (seat: number) => number) => Math.max(...cluster.seats.map(of));
      const load = { protocol: 'line', keys, warmUpMs: 0 } as const;
      const run = await measureOverTime(cluster, load, seconds, async (second) => {
        const statuses = await cluster.until(() =>
          Promise.all(cluster.seats.map((seat) => cluster.status(seat))),
        );
        const sample = {
          second,
          logSlots: Math.max(...statuses.map(({ lastIndex, trimmed }) => lastIndex - trimmed)),
          residentMiB: inMiB(largest((seat) => cluster.residentBytes(seat))),
          diskMiB: inMiB(largest((seat) => diskBytes(cluster.dataDir(seat)))),
        };
        samples.push(sample);
        if (second % PROGRESS_SECONDS > 0) return;
        const figures = FIGURES.map(([figure, name]) => `${name} ${count(sample[figure])}`);
        tell(`  ${second} of ${seconds} s: ${figures.join(', ')}`);
      });
      return { run, samples, elections: await elections() };
    }),

  report({ run, samples, elections }, { keys, seconds }) {
    const rows = FIGURES.map(([figure, name]) => {
      const values = samples.map((sample) => sample[figure]);
      const { middle, last, isLevel } = levelling(values);
      return [name, ...[Math.max(...values), middle, last].map(count), isLevel ? 'yes' : 'no'];
    });
    const panel = (y: string, points: Point[]): Panel => ({
      x: THROUGHPUT_AXES.x,
      y,
      lines: [{ label: `${labelOf(SUBJECT, 'line')}; sizes are the largest peer's`, points }],
    });
    const panels = [
      panel(THROUGHPUT_AXES.y, throughputPoints(run.perSecond)),
      ...FIGURES.map(([figure, name]) =>
        panel(
          name,
          samples.map((sample) => [sample.second, sample[figure]]),
        ),
      ),
    ];
    return {
      blocks: [
        [
          ['Largest peer', 'Peak', 'Middle third, p90', 'Last third, median', 'Levels off'],
          ...rows,
        ],
        `A figure levels off if the last third's is at most ${percent(MAX_GROWTH)} above the middle third's. ${seconds} s at ${count(run.opsPerSecond)} op/s had ${count(run.failures)} failed requests and ${elections} elections.`,
      ],
      figure: {
        title: `Overwriting ${count(keys)} keys under YCSB-A: three peers, 64 clients`,
        rows: [panels.slice(0, 2), panels.slice(2)],
      },
    };
  },
};
