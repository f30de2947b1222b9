/** The paper's first experiment: throughput against latency as clients are added. */
import { type Subject, withCluster } from './cluster.ts';
import type { Experiment, Measurement, Protocol } from './experiment.ts';
import { count } from './figures.ts';
import { generate, labelOf, preload, tellOf } from './load.ts';
import type { Panel } from './plot.ts';
import type { Settings } from './settings.ts';

const LINES: readonly (Omit<Subject, 'size'> & { protocols: Protocol[] })[] = [
  { system: 'quorate', durability: 'disk', protocols: ['line', 'grpc'] },
  { system: 'etcd', durability: 'disk', protocols: ['grpc'] },
  { system: 'quorate', durability: 'memory', protocols: ['line'] },
  { system: 'etcd', durability: 'memory', protocols: ['grpc'] },
];

interface Data {
  readonly points: (Measurement & { label: string; size: number; clients: number })[];
}

export const latency: Experiment<Settings['latency'], Data> = {
  title: 'Throughput against latency',
  needs: ['etcd', 'go'],

  async run(settings, rig) {
    const data: Data = { points: [] };
    const subjects = settings.sizes.flatMap((size) => LINES.map((line) => ({ ...line, size })));
    for (const subject of subjects) {
      for (const counts of settings.clients) {
        await withCluster(subject, rig, async (cluster) => {
          await preload(cluster, settings.keys);
          for (const protocol of subject.protocols) {
            for (const [index, clients] of counts.entries()) {
              const warmUpMs = settings.warmUpMs + (index === 0 ? settings.firstWarmUpMs : 0);
              const point = await generate(cluster, rig, {
                ...settings,
                workload: protocol,
                clients,
                warmUpMs,
              });
              tellOf(cluster, protocol, clients, point);
              data.points.push({
                label: labelOf(subject, protocol),
                size: subject.size,
                clients,
                ...point,
              });
            }
          }
        });
      }
    }
    return data;
  },

  report({ points }, { sizes, clients, keys }) {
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
      ],
      figure: {
        title: `YCSB-A on ${count(keys)} keys, with ${clients.flat().join(', ')} clients`,
        rows: sizes.map((size) => [panel(size, 'p50Ms', 'Median'), panel(size, 'p99Ms', 'p99')]),
      },
    };
  },
};
