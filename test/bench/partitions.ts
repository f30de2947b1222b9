/**
 * The paper's third experiment. All the peers but one follower, the hub, lose their links to each
 * other: among five the leader loses its quorum, and three form a chain.
 */
import { separate } from '../cluster/hosts/network.ts';
import { type Cluster, type Subject, withCluster } from './cluster.ts';
import type { Experiment, Rig } from './experiment.ts';
import { count, mean, percent } from './figures.ts';
import { Grpc, putAll } from './grpc.ts';
import { labelOf, preload } from './load.ts';
import type { Settings } from './settings.ts';
import { measureOverTime, THROUGHPUT_AXES, throughputPoints } from './timeline.ts';

const PARTITIONS = [
  { name: 'Leader loses its quorum', size: 5 },
  { name: 'Chained', size: 3 },
];
export const MAX_HOSTS = Math.max(...PARTITIONS.map(({ size }) => size));

const SYSTEMS = [
  { system: 'quorate', variant: 'adaptive timeout', flags: ['--timeouts=adaptive'] },
  { system: 'quorate', variant: 'classic timeout', flags: ['--timeouts=classic'] },
  { system: 'etcd', variant: 'default elections' },
] as const;

const PROBE_MS = 25;
const PROBE_TIMEOUT_MS = 2000;
const WINDOW_MS = 100;

/**
 * Sends each peer writes that do not wait for each other, so that no client's timeout is part of
 * the result. The function returned stops it, and gives the times of the acknowledgements.
 */
function probeWrites(cluster: Cluster): () => number[] {
  const grpc = new Grpc();
  const request = putAll(0, 1);
  const timesMs: number[] = [];
  const timer = setInterval(() => {
    for (const endpoint of cluster.endpoints) {
      void grpc
        .call(endpoint, 'Txn', request, PROBE_TIMEOUT_MS)
        .then((failure) => failure ?? timesMs.push(performance.now()));
    }
  }, PROBE_MS);
  return () => {
    clearInterval(timer);
    grpc.close();
    return timesMs;
  };
}

/** The share of the whole windows between the two times that hold an acknowledgement. */
export function shareServed(timesMs: readonly number[], fromMs: number, toMs: number): number {
  const windows = Math.floor((toMs - fromMs) / WINDOW_MS);
  const served = new Set(timesMs.map((atMs) => Math.floor((atMs - fromMs) / WINDOW_MS)));
  return [...served].filter((window) => window >= 0 && window < windows).length / windows;
}

function trial(subject: Subject, settings: Settings['partitions'], rig: Rig) {
  const { network } = rig;
  if (!network) throw new Error('partitions need a network of namespaces');
  const { beforeSeconds, cutSeconds, afterSeconds } = settings;
  return withCluster(subject, rig, async (cluster) => {
    await preload(cluster, settings.keys);
    const elections = await cluster.countElections();
    const stopProbing = probeWrites(cluster);
    let [startMs, cutMs, healMs, hub] = [0, 0, 0, 0];
    let heal = () => {};
    const load = { ...settings, protocol: 'grpc' } as const;
    const seconds = beforeSeconds + cutSeconds + afterSeconds;
    const run = await measureOverTime(cluster, load, seconds, async (second) => {
      if (second === 0) startMs = performance.now();
      if (second === beforeSeconds) {
        hub = ((await cluster.leader()) + 1) % subject.size;
        heal = separate(network, cluster.seats.toSpliced(hub, 1));
        cutMs = performance.now();
      }
      if (second === beforeSeconds + cutSeconds) {
        healMs = performance.now();
        heal();
      }
    });
    const timesMs = stopProbing();
    return {
      run,
      servedBefore: shareServed(timesMs, startMs, cutMs),
      served: shareServed(timesMs, cutMs, healMs),
      elections: await elections(),
      hubLeads: (await cluster.leader()) === hub,
    };
  });
}

type Trial = Awaited<ReturnType<typeof trial>> & { partition: string; label: string };

export const partitions: Experiment<Settings['partitions'], Trial[]> = {
  title: 'Partial partitions',
  needs: ['etcd', 'network'],

  async run(settings, rig) {
    const trials = [];
    for (const { name, size } of PARTITIONS) {
      for (const system of SYSTEMS) {
        const subject = { ...system, durability: 'disk', size } as const;
        const label = `${labelOf(subject, 'grpc')}, ${system.variant}`;
        const partition = `${name}, ${size} peers`;
        trials.push({ partition, label, ...(await trial(subject, settings, rig)) });
      }
    }
    return trials;
  },

  report(trials, { beforeSeconds: from, cutSeconds, keys }) {
    const to = from + cutSeconds;
    const rows = trials.map(({ partition, label, run: { perSecond }, ...trial }) => [
      partition,
      label,
      percent(trial.servedBefore),
      percent(trial.served),
      percent(mean(perSecond.slice(from, to)) / mean(perSecond.slice(0, from))),
      trial.elections,
      trial.hubLeads ? 'yes' : 'no',
    ]);
    const heading = [
      ...['Partition', 'System', 'Writes accepted: before', 'During'],
      ...['Throughput, of that before', 'Elections', 'Hub leads at the end'],
    ];
    return {
      blocks: [
        [heading, ...rows],
        `nftables drops the packets for ${cutSeconds} s, and clients reach every peer throughout. "Writes accepted" is the share of ${WINDOW_MS} ms windows in which some peer acknowledged a write. Elections include those that nobody won.`,
      ],
      figure: {
        title: `Partial partitions: 64 clients, ${count(keys)} keys`,
        rows: [...new Set(trials.map(({ partition }) => partition))].map((title) => [
          {
            title,
            ...THROUGHPUT_AXES,
            events: [{ label: 'partition', from, to }],
            lines: trials
              .filter(({ partition }) => partition === title)
              .map(({ label, run }) => ({ label, points: throughputPoints(run.perSecond) })),
          },
        ]),
      },
    };
  },
};
