/** The paper's million keys: throughput, memory, a range over them all, and a restart. */
import { KEY_PREFIX } from '../../runtime/bench/workload.ts';
import { tell } from '../../runtime/cli/terminal.ts';
import { type Cluster, type Subject, withCluster } from './cluster.ts';
import type { Experiment, Rig } from './experiment.ts';
import { count, inMiB, percent, verdict } from './figures.ts';
import { field, Grpc, message } from './grpc.ts';
import { connectToLeader, labelOf, measure, preload } from './load.ts';
import type { Settings } from './settings.ts';

const PROTOCOLS = { quorate: 'line', etcd: 'grpc' } as const;
const MIN_SHARE = 0.8;
const RANGE_TIMEOUT_MS = 120_000;
const READ_TIMEOUT_MS = 1000;

const secondsSince = (startMs: number): number => (performance.now() - startMs) / 1000;

const peakBytes = (cluster: Cluster): number =>
  Math.max(...cluster.seats.map((seat) => cluster.residentBytes(seat, 'VmHWM')));

async function fillAndMeasure(cluster: Cluster, keys: number, settings: Settings['million']) {
  tell(`  loading ${count(keys)} keys into ${cluster.subject.system}`);
  const elections = await cluster.countElections();
  const startMs = performance.now();
  await preload(cluster, keys);
  const loadSeconds = secondsSince(startMs);
  const protocol = PROTOCOLS[cluster.subject.system];
  const run = await measure(cluster, { ...settings, keys, protocol, clients: 64 });
  return { ...run, loadSeconds, elections: await elections(), peakBytes: peakBytes(cluster) };
}

/** First in pages, as our client reads it, and then as one gRPC call, which may be refused. */
async function rangeOverAll(cluster: Cluster) {
  tell('  a range over all the keys');
  const elections = await cluster.countElections();
  const db = await connectToLeader(cluster);
  const startMs = performance.now();
  let keys = 0;
  for await (const _ of db.range({ prefix: KEY_PREFIX })) keys++;
  const seconds = secondsSince(startMs);
  await db.close();
  const grpc = new Grpc();
  const everything = message(field(1, Buffer.of(0)), field(2, Buffer.of(0)));
  const leader = cluster.endpoint(await cluster.leader());
  const refusal = await grpc.call(leader, 'Range', everything, RANGE_TIMEOUT_MS);
  grpc.close();
  return { keys, seconds, refusal, elections: await elections(), peakBytes: peakBytes(cluster) };
}

/** From starting every peer after kill -9, until one answers a linearizable read correctly. */
async function secondsToRestart(cluster: Cluster): Promise<number> {
  tell(`  restarting ${cluster.subject.system}`);
  await cluster.kill();
  const grpc = new Grpc();
  const startMs = performance.now();
  cluster.start();
  await cluster.until(() => Promise.any(cluster.endpoints.map((at) => readOnce(grpc, at))));
  const seconds = secondsSince(startMs);
  grpc.close();
  return seconds;
}

function readOnce(grpc: Grpc, endpoint: string): Promise<true> {
  return new Promise((resolve, reject) => {
    const connection = grpc.connect(endpoint);
    const timer = setTimeout(connection.close, READ_TIMEOUT_MS);
    connection.send({ rank: 0, isWrite: false }, (failure) => {
      clearTimeout(timer);
      if (failure === undefined) resolve(true);
      else reject(new Error(failure));
    });
  });
}

async function trial(system: Subject['system'], settings: Settings['million'], rig: Rig) {
  const subject = { system, durability: 'disk', size: 3 } as const;
  const measureFew = () =>
    withCluster(subject, rig, (cluster) => fillAndMeasure(cluster, settings.fewKeys, settings));
  const before = await measureFew();
  const large = await withCluster(subject, rig, async (cluster) => ({
    many: await fillAndMeasure(cluster, settings.manyKeys, settings),
    range: system === 'quorate' ? await rangeOverAll(cluster) : undefined,
    restartSeconds: await secondsToRestart(cluster),
  }));
  // The small size is measured on both sides of the large, so that a steady drift cancels.
  const few = [before, await measureFew()] as const;
  return { label: labelOf(subject, PROTOCOLS[system]), few, ...large };
}

type Trial = Awaited<ReturnType<typeof trial>>;

export const million: Experiment<Settings['million'], Record<Subject['system'], Trial>> = {
  title: 'Many keys',
  needs: ['etcd'],

  run: async (settings, rig) => ({
    quorate: await trial('quorate', settings, rig),
    etcd: await trial('etcd', settings, rig),
  }),

  report({ quorate, etcd }, { fewKeys, manyKeys }) {
    const row = (title: string, cell: (trial: Trial) => string, target = '', isMet = true) => [
      title,
      cell(quorate),
      cell(etcd),
      target,
      target && verdict(isMet),
    ];
    const share = ({ few, many }: Trial) =>
      (2 * many.opsPerSecond) / (few[0].opsPerSecond + few[1].opsPerSecond);
    const { range, many, restartSeconds } = quorate;
    const table = [
      ['Three peers, 64 clients', quorate.label, etcd.label, 'Target', 'Verdict'],
      row(`${count(fewKeys)} keys, op/s: before, after`, ({ few }) =>
        few.map((run) => count(run.opsPerSecond)).join('; '),
      ),
      row(`${count(manyKeys)} keys, op/s`, ({ many }) => count(many.opsPerSecond)),
      row(
        'The large size, of the mean of the small',
        (trial) => `${(100 * share(trial)).toFixed(1)}%`,
        `at least ${percent(MIN_SHARE)}`,
        share(quorate) >= MIN_SHARE,
      ),
      row('Time to load, s', ({ many }) => many.loadSeconds.toFixed(1)),
      row('Requests that failed', ({ few, many }) =>
        count(few[0].failures + few[1].failures + many.failures),
      ),
      row('Elections', ({ many }) => count(many.elections), 'none', many.elections === 0),
      row(
        'Largest resident memory, MiB',
        ({ many }) => count(inMiB(many.peakBytes)),
        "at most etcd's",
        many.peakBytes <= etcd.many.peakBytes,
      ),
      row(
        'From restarting all the peers to serving, s',
        (trial) => trial.restartSeconds.toFixed(1),
        "at most etcd's",
        restartSeconds <= etcd.restartSeconds,
      ),
    ];
    if (!range) return { blocks: [table] };
    const asOneCall = range.refusal ? `failed (${range.refusal})` : 'was answered';
    const isMet = range.keys === manyKeys && range.elections === 0;
    return {
      blocks: [
        table,
        `A range over everything gave ${count(range.keys)} keys in ${range.seconds.toFixed(1)} s through Quorate's client. As one gRPC call it ${asOneCall}. The two raised the peak of memory by ${count(inMiB(range.peakBytes - many.peakBytes))} MiB, with ${range.elections} elections. Every key, every peer alive and no election: ${verdict(isMet)}.`,
      ],
    };
  },
};
