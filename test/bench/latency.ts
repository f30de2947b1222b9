/** The paper's first experiment: throughput against latency as clients are added. */
import { ceilingTable, measureCeiling } from './ceiling.ts';
import { type Subject, withCluster } from './cluster.ts';
import type { Experiment } from './experiment.ts';
import { count } from './figures.ts';
import { labelOf, type Measurement, measure, type Protocol, preload } from './load.ts';
import type { Panel } from './plot.ts';
import type { Settings } from './settings.ts';

const LINES: readonly (Omit<Subject, 'size'> & { protocols: Protocol[] })[] = [
  { system: 'quorate', durability: 'disk', protocols: ['line', 'grpc'] },
  { system: 'etcd', durability: 'disk', protocols: ['grpc'] },
  { system: 'quorate', durability: 'memory', protocols: ['line'] },
  { system: 'etcd', durability: 'memory', protocols: ['grpc'] },
];

interface Data {
  readonly points: (Measurement & { label: string; size: number })[];
  readonly ceilings: Measurement[];
}

export const latency: Experiment<Settings['latency'], Data> = {
  title: 'Throughput against latency',
  needs: ['etcd'],

  async run(settings, rig) {
    const data: Data = { points: [], ceilings: [] };
    const load = { ...settings, driver: rig.driver };
    for (const protocol of ['line', 'grpc'] as const) {
      data.ceilings.push(await measureCeiling({ ...load, protocol, clients: 64 }));
    }
    const subjects = settings.sizes.flatMap((size) => LINES.map((line) => ({ ...line, size })));
    for (const subject of subjects) {
      for (const counts of settings.clients) {
        await withCluster(subject, rig, async (cluster) => {
          await preload(cluster, settings.keys);
          for (const protocol of subject.protocols) {
            for (const [index, clients] of counts.entries()) {
              const warmUpMs = settings.warmUpMs + (index === 0 ? settings.firstWarmUpMs : 0);
              const point = await measure(cluster, { ...load, protocol, clients, warmUpMs });
              data.points.push({ label: labelOf(subject, protocol), size: subject.size, ...point });
            }
          }
        });
      }
    }
    return data;
  },

  report({ points, ceilings }, { sizes, clients, keys }) {
    const labels = [...new Set(points.map(({ label }) => label))];
    const lineOf = (label: string, size: number) =>
      points.filter((point) => point.label === label && point.size === size);
    const panel = (size: number, figure: 'p50Ms' | 'p99Ms', name: string): Panel => ({
      title: `${size} peers`,
      x: 'Throughput (thousand op/s)',
      y: `${name} latency (ms)`,
      hasDots: true,
      lines: labels.map((label) => ({
        label,
        points: lineOf(label, size).map((point) => [point.opsPerSecond / 1000, point[figure]]),
      })),
    });
    const cell = ({ opsPerSecond, p50Ms, failures }: Measurement) =>
      `${count(opsPerSecond)} (${p50Ms.toFixed(1)})${failures ? `, ${failures} failed` : ''}`;
    const rows = sizes.flatMap((size) =>
      labels.map((label) => [label, size, ...lineOf(label, size).map(cell)]),
    );
    return {
      blocks: [
        [['op/s (median ms)', 'Peers', ...clients.flat().map((n) => `${n} clients`)], ...rows],
        ceilingTable(ceilings, points),
      ],
      figure: {
        title: `YCSB-A on ${count(keys)} keys, with ${clients.flat().join(', ')} clients`,
        rows: sizes.map((size) => [panel(size, 'p50Ms', 'Median'), panel(size, 'p99Ms', 'p99')]),
      },
    };
  },
};
