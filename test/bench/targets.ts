/** Throughput as ratios to etcd's, from neighbouring runs whose order alternates. */
import { tell } from '../../runtime/cli/terminal.ts';
import { ceilingTable, measureCeiling } from './ceiling.ts';
import { type Cluster, type Subject, withCluster } from './cluster.ts';
import type { Experiment, Rig } from './experiment.ts';
import { count, median, verdict } from './figures.ts';
import { type Measurement, measure, type Protocol, preload } from './load.ts';
import type { Settings } from './settings.ts';

interface Case {
  readonly system: Subject['system'];
  readonly durability: Subject['durability'];
  readonly protocol: Protocol;
  readonly clients: number;
}

/** In the order of a round, which puts the two sides of each ratio next to each other. */
const CASES = {
  line: { system: 'quorate', durability: 'disk', protocol: 'line', clients: 64 },
  etcd: { system: 'etcd', durability: 'disk', protocol: 'grpc', clients: 64 },
  grpc: { system: 'quorate', durability: 'disk', protocol: 'grpc', clients: 64 },
  lineAlone: { system: 'quorate', durability: 'disk', protocol: 'line', clients: 1 },
  etcdAlone: { system: 'etcd', durability: 'disk', protocol: 'grpc', clients: 1 },
  native256: { system: 'quorate', durability: 'disk', protocol: 'native', clients: 256 },
  etcd256: { system: 'etcd', durability: 'disk', protocol: 'grpc', clients: 256 },
  memory: { system: 'quorate', durability: 'memory', protocol: 'line', clients: 64 },
  etcdRamDisk: { system: 'etcd', durability: 'memory', protocol: 'grpc', clients: 64 },
} as const satisfies Record<string, Case>;

type Name = keyof typeof CASES;
type Round = Record<Name, Measurement>;

const RATIOS: readonly [title: string, ours: Name, theirs: Name, target: number][] = [
  ['Durable, line protocol, 64 clients', 'line', 'etcd', 4],
  ['In memory, line protocol, against etcd on a RAM disk', 'memory', 'etcdRamDisk', 4.5],
  ['Durable, the same gRPC client against both', 'grpc', 'etcd', 1.5],
  ['Durable, line protocol, one client', 'lineAlone', 'etcdAlone', 1.25],
  ['Durable, own client, 256 in flight', 'native256', 'etcd256', 8],
];
const MAX_P99_RATIO = 0.5;

interface Data {
  readonly rounds: Round[];
  readonly placements: Record<string, Measurement>;
  readonly ceilings: Measurement[];
}

async function runRound(settings: Settings['targets'], rig: Rig, isReversed: boolean) {
  const round: Partial<Round> = {};
  const cases = Object.entries(CASES) as [Name, Case][];
  if (isReversed) cases.reverse();
  for (const durability of ['disk', 'memory'] as const) {
    await withCluster({ system: 'quorate', durability, size: 3 }, rig, (quorate) =>
      withCluster({ system: 'etcd', durability, size: 3 }, rig, async (etcd) => {
        const clusters = { quorate, etcd };
        const warm = new Set<Cluster>();
        await preload(quorate, settings.keys);
        await preload(etcd, settings.keys);
        for (const [name, each] of cases.filter(([, each]) => each.durability === durability)) {
          const cluster = clusters[each.system];
          const warmUpMs = settings.warmUpMs + (warm.has(cluster) ? 0 : settings.firstWarmUpMs);
          warm.add(cluster);
          round[name] = await measure(cluster, {
            ...settings,
            ...each,
            warmUpMs,
            driver: rig.driver,
          });
        }
      }),
    );
  }
  return round as Round;
}

export const targets: Experiment<Settings['targets'], Data> = {
  title: 'Against etcd',
  needs: ['etcd'],

  async run(settings, rig) {
    const data: Data = { rounds: [], placements: {}, ceilings: [] };
    const load = { ...settings, driver: rig.driver };
    for (const each of [CASES.line, CASES.grpc, CASES.native256]) {
      data.ceilings.push(await measureCeiling({ ...load, ...each }));
    }
    for (let round = 1; round <= settings.rounds; round++) {
      tell(`  round ${round} of ${settings.rounds}`);
      data.rounds.push(await runRound(settings, rig, round % 2 === 0));
    }
    for (const placement of ['grouped', 'per-role']) {
      const subject = { ...CASES.line, size: 3, flags: [`--placement=${placement}`] };
      data.placements[placement] = await withCluster(subject, rig, async (cluster) => {
        await preload(cluster, settings.keys);
        const warmUpMs = settings.firstWarmUpMs + settings.warmUpMs;
        return measure(cluster, { ...load, ...CASES.line, warmUpMs });
      });
    }
    return data;
  },

  report({ rounds, placements, ceilings }, { keys, durationMs }) {
    const compare = (ours: Name, theirs: Name, figure: 'opsPerSecond' | 'p99Ms') => {
      const ratios = rounds.map((round) => round[ours][figure] / round[theirs][figure]);
      const middle = (name: Name) => median(rounds.map((round) => round[name][figure]));
      const write = (value: number) =>
        figure === 'p99Ms' ? `${value.toFixed(1)} ms` : `${count(value)} op/s`;
      const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
      const ratio = median(ratios);
      return {
        ratio,
        cells: [write(middle(ours)), write(middle(theirs)), ratio.toFixed(2), range],
      };
    };
    const rows = RATIOS.map(([title, ours, theirs, target]) => {
      const { ratio, cells } = compare(ours, theirs, 'opsPerSecond');
      return [title, ...cells, `at least ${target}`, verdict(ratio >= target)];
    });
    const p99 = compare('line', 'etcd', 'p99Ms');
    const p99Target = [`at most ${MAX_P99_RATIO}`, verdict(p99.ratio <= MAX_P99_RATIO)];
    rows.splice(1, 0, ['The same, p99 latency', ...p99.cells, ...p99Target]);
    const runs = [...rounds.flatMap((round) => Object.values(round)), ...Object.values(placements)];
    const failures = runs.reduce((sum, run) => sum + run.failures, 0);
    return {
      blocks: [
        `Three peers and ${count(keys)} keys; medians of ${rounds.length} × ${durationMs / 1000} s. etcd is always reached by gRPC. Requests that failed: ${count(failures)}.`,
        [['Case', 'Quorate', 'etcd', 'Ratio', 'Range', 'Target', 'Verdict'], ...rows],
        [
          ['Placement (durable, line protocol, 64 clients)', 'op/s', 'p99, ms'],
          ...Object.entries(placements).map(([name, run]) => [
            name,
            count(run.opsPerSecond),
            run.p99Ms.toFixed(1),
          ]),
        ],
        ceilingTable(ceilings, runs),
      ],
    };
  },
};
