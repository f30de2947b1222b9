import { actors } from './actors.ts';
import { freePorts } from './cluster.ts';
import { compaction } from './compaction.ts';
import type { Experiment } from './experiment.ts';
import { compareFailover } from './failover.ts';
import { count, median } from './figures.ts';
import { latency } from './latency.ts';
import { million } from './million.ts';
import { partitions } from './partitions.ts';
import type { Settings } from './settings.ts';
import { soak } from './soak.ts';
import { trim } from './trim.ts';
import { workloads } from './workloads.ts';

const failover: Experiment<Settings['failover'], Record<'quorateMs' | 'etcdMs', number[]>> = {
  title: 'Failover',
  needs: ['etcd'],
  run: async ({ rounds }, { main, etcd, disk }) =>
    compareFailover({ main, etcd, rounds, dataDir: disk, basePort: await freePorts() }),
  report: ({ quorateMs, etcdMs }) => ({
    blocks: [
      [
        ['From kill -9 of the leader to a write, ms', 'Median', 'Least', 'Most', 'Rounds'],
        ...Object.entries({ Quorate: quorateMs, etcd: etcdMs }).map(([name, ms]) => [
          `${name}, durable, default timeouts`,
          ...[median(ms), Math.min(...ms), Math.max(...ms), ms.length].map(count),
        ]),
      ],
    ],
  }),
};

export type Name = keyof Settings;

export const EXPERIMENTS: Record<Name, Experiment<unknown, unknown>> = {
  workloads,
  million,
  actors,
  latency,
  trim,
  compaction,
  partitions,
  failover,
  soak,
};

export const NAMES = Object.keys(EXPERIMENTS) as Name[];
