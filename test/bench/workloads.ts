/** What etcd's users do, on Quorate and on a baseline: etcd, or another build of Quorate. */
import { tell } from '../../runtime/cli/terminal.ts';
import {
  alternate,
  type Burst,
  burst,
  cellsOf,
  compare,
  failuresIn,
  type Round,
  sum,
  throughputOf,
} from './alternation.ts';
import { type Cluster, type Subject, withCluster, withIdleCluster } from './cluster.ts';
import type { Experiment, Load, Rig, Table } from './experiment.ts';
import { count, inMiB, median } from './figures.ts';
import { Grpc, putAll } from './grpc.ts';
import { preload } from './load.ts';
import type { Settings } from './settings.ts';

interface Row extends Pick<Load, 'workload' | 'clients'> {
  readonly title: string;
}

/** In the order of a run. Memory is read in the first, and the last leave most work behind. */
const LOADS = {
  grpc: { workload: 'grpc', clients: 64, title: 'gRPC, YCSB-A, 64 clients, op/s' },
  line: { workload: 'line', clients: 64, title: 'Line protocol, YCSB-A, 64 clients, op/s' },
  line1: { workload: 'line', clients: 1, title: 'Line protocol, YCSB-A, one client, op/s' },
  client: { workload: 'native', clients: 256, title: 'Own client, YCSB-A, 256 in flight, op/s' },
  renew: { workload: 'renew', clients: 64, title: 'Lease renewals/s' },
  lock: { workload: 'lock', clients: 8, title: 'Handovers of a lock/s' },
  watch: { workload: 'watch', clients: 4, title: 'Events to 200 watchers/s' },
  update: { workload: 'update', clients: 32, title: 'Guarded updates under a watcher/s' },
  list: { workload: 'list', clients: 2, title: 'Entries listed in 10 MB ranges/s' },
  large: { workload: 'large', clients: 8, title: 'Puts of 100 KB/s' },
} as const satisfies Record<string, Row>;

type LoadName = keyof typeof LOADS;
export type RowName = LoadName | 'start';
const LOAD_NAMES = Object.keys(LOADS) as LoadName[];
export const ROW_NAMES: readonly RowName[] = [...LOAD_NAMES, 'start'];

const SIDES = ['ours', 'theirs'] as const;
type Side = (typeof SIDES)[number];

interface Data {
  readonly baseline: 'etcd' | 'The other build';
  readonly loads: Partial<Record<LoadName, Round<Side>[]>>;
  readonly startsMs?: Round<Side, number>[];
}

/** etcd's start includes a random election timeout, so it takes more rounds to find the middle. */
const STARTS_PER_ROUND = 3;
const START_POLL_MS = 5;
const WRITE_TIMEOUT_MS = 5000;

function subjectsOf({ against }: Rig, size: number): Record<Side, Subject> {
  const ours = { system: 'quorate', durability: 'disk', size } as const;
  return { ours, theirs: against ? { ...ours, main: against } : { ...ours, system: 'etcd' } };
}

async function runLoads(names: readonly LoadName[], settings: Settings['workloads'], rig: Rig) {
  const subjects = subjectsOf(rig, 3);
  const loads: Data['loads'] = {};
  await withCluster(subjects.ours, rig, (ours) =>
    withCluster(subjects.theirs, rig, async (theirs) => {
      const turn = (cluster: Cluster, name: LoadName, durationMs: number): Promise<Burst> =>
        burst(cluster, rig, { ...LOADS[name], keys: settings.keys, warmUpMs: 0, durationMs });
      for (const cluster of [ours, theirs]) await preload(cluster, settings.keys);
      for (const name of names) {
        const warmUpMs = name === names[0] ? settings.firstWarmUpMs : settings.warmUpMs;
        if (warmUpMs > 0) for (const cluster of [theirs, ours]) await turn(cluster, name, warmUpMs);
        const rounds = await alternate(settings.rounds, {
          ours: () => turn(ours, name, settings.burstMs),
          theirs: () => turn(theirs, name, settings.burstMs),
        });
        loads[name] = rounds;
        tell(`  ${name}: ${cellsOf(compare(rounds, SIDES, throughputOf)).join(' | ')}`);
      }
    }),
  );
  return loads;
}

/** From the start of a process on an empty directory, until it has acknowledged a write. */
function timeStart(subject: Subject, rig: Rig): Promise<number> {
  return withIdleCluster(subject, rig, async (cluster) => {
    const grpc = new Grpc();
    const write = async () =>
      (await grpc.call(cluster.endpoint(0), 'Txn', putAll(0, 1), WRITE_TIMEOUT_MS))
        ? undefined
        : true;
    const startMs = performance.now();
    cluster.start();
    await cluster.until(write, START_POLL_MS).finally(() => grpc.close());
    return performance.now() - startMs;
  });
}

const micros = (us: number): string => us.toFixed(us < 10 ? 1 : 0);

const COSTS: Record<string, (burst: Burst) => number> = {
  Leader: ({ cpuUs }) => sum(cpuUs.leaderThreads),
  'Its busiest thread': ({ cpuUs }) => cpuUs.leaderThreads[0] ?? 0,
  'Its second': ({ cpuUs }) => cpuUs.leaderThreads[1] ?? 0,
  'A follower': ({ cpuUs }) => cpuUs.follower,
  'The generator': ({ generatorCores, opsPerSecond }) => (1e6 * generatorCores) / opsPerSecond,
};

function ratioRows({ loads, startsMs }: Data): Table {
  const row = (title: string, name: LoadName, figure: (burst: Burst) => number, write = count) =>
    loads[name] ? [[title, ...cellsOf(compare(loads[name], SIDES, figure), write)]] : [];
  const memory = ({ leaderResidentBytes }: Burst): number => inMiB(leaderResidentBytes);
  const busiest = ({ cpuUs }: Burst): number => cpuUs.leaderThreads[0] ?? 0;
  const starts = startsMs && cellsOf(compare(startsMs, SIDES, (ms) => ms));
  return [
    ...LOAD_NAMES.flatMap((name) => row(LOADS[name].title, name, throughputOf)),
    ...row(
      'gRPC, YCSB-A: p99 latency, ms',
      'grpc',
      ({ p99Ms }) => p99Ms,
      (ms) => ms.toFixed(1),
    ),
    ...row("gRPC, YCSB-A: the leader's resident memory, MiB", 'grpc', memory),
    ...row("gRPC, YCSB-A: the leader's busiest thread, µs a request", 'grpc', busiest, micros),
    ...(starts ? [['A lone peer, from start to first write, ms', ...starts]] : []),
  ];
}

export const workloads: Experiment<Settings['workloads'], Data> = {
  title: 'Workloads',
  needs: ['etcd', 'go'],

  async run(settings, rig) {
    const { rows = ROW_NAMES } = rig;
    const names = LOAD_NAMES.filter((name) => rows.includes(name));
    const baseline = rig.against ? 'The other build' : 'etcd';
    const loads = names.length > 0 ? await runLoads(names, settings, rig) : {};
    if (!rows.includes('start')) return { baseline, loads };
    const { ours, theirs } = subjectsOf(rig, 1);
    const startsMs = await alternate(STARTS_PER_ROUND * settings.rounds, {
      ours: () => timeStart(ours, rig),
      theirs: () => timeStart(theirs, rig),
    });
    return { baseline, loads, startsMs };
  },

  // Two other builds need not be the same one.
  merge: (earlier, later) =>
    earlier.baseline === 'etcd' && later.baseline === 'etcd'
      ? { ...earlier, ...later, loads: { ...earlier.loads, ...later.loads } }
      : later,

  report(data, { keys, burstMs }) {
    const { baseline, loads } = data;
    const ratios = [
      ['Case', 'Quorate', baseline, 'Ratio', 'Range over the rounds'],
      ...ratioRows(data),
    ];
    const measured = LOAD_NAMES.flatMap((name) =>
      loads[name] ? [[name, loads[name]] as const] : [],
    );
    if (measured.length === 0) return { blocks: [ratios] };
    const costs = measured.map(([name, rounds]) => [
      `\`${name}\``,
      ...Object.values(COSTS).map((cost) =>
        SIDES.map((side) => micros(median(rounds.map((round) => cost(round[side]))))).join('; '),
      ),
    ]);
    const counts = [...new Set(measured.map(([, rounds]) => rounds.length))].join(' or ');
    const failures = failuresIn(measured.flatMap(([, rounds]) => rounds));
    const reach = baseline === 'etcd' ? ' etcd is always reached by gRPC.' : '';
    return {
      blocks: [
        `Three durable peers and ${count(keys)} keys; ${counts} rounds of ${burstMs / 1000} s bursts.${reach} Requests that failed: ${count(failures)}.`,
        ratios,
        [[`CPU for each operation, µs (Quorate; ${baseline})`, ...Object.keys(COSTS)], ...costs],
      ],
    };
  },
};
