/** The paper's million keys, beside etcd: throughput, memory, a range over them all, and a restart. */
import { KEY_PREFIX } from '../../runtime/bench/workload.ts';
import { tell } from '../../runtime/cli/terminal.ts';
import {
  alternate,
  burst,
  cellsOf,
  compare,
  failuresIn,
  type Round,
  throughputOf,
} from './alternation.ts';
import { type Cluster, withCluster } from './cluster.ts';
import type { Experiment, Load, Rig } from './experiment.ts';
import { count, inMiB } from './figures.ts';
import { Grpc } from './grpc.ts';
import { connectToLeader, preload } from './load.ts';
import type { Settings } from './settings.ts';

const SUBJECT = { durability: 'disk', size: 3 } as const;
const READ_TIMEOUT_MS = 1000;

/** Of Quorate, and of etcd. */
type Pair = [ours: number, theirs: number];

interface Data {
  readonly loadSeconds: Pair;
  readonly rounds: Round<'line' | 'etcd' | 'grpc'>[];
  readonly range: { readonly keys: number; readonly seconds: number };
  readonly elections: Pair;
  readonly peakBytes: Pair;
  readonly restartSeconds: Pair;
}

const secondsSince = (startMs: number): number => (performance.now() - startMs) / 1000;

async function secondsToLoad(cluster: Cluster, keys: number): Promise<number> {
  tell(`  loading ${count(keys)} keys into ${cluster.subject.system}`);
  const startMs = performance.now();
  await preload(cluster, keys);
  return secondsSince(startMs);
}

async function rangeOverAll(cluster: Cluster): Promise<Data['range']> {
  tell('  a range over all the keys');
  const db = await connectToLeader(cluster);
  const startMs = performance.now();
  let keys = 0;
  for await (const _ of db.range({ prefix: KEY_PREFIX })) keys++;
  const seconds = secondsSince(startMs);
  await db.close();
  return { keys, seconds };
}

/** From starting every peer after kill -9, until one answers a linearizable read correctly. */
async function secondsToRestart(cluster: Cluster): Promise<number> {
  tell(`  restarting ${cluster.subject.system}`);
  const grpc = new Grpc();
  const startMs = performance.now();
  cluster.start();
  await cluster.until(() => Promise.any(cluster.endpoints.map((at) => readOnce(grpc, at))));
  const seconds = secondsSince(startMs);
  grpc.close();
  await cluster.kill();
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

async function trial(
  quorate: Cluster,
  etcd: Cluster,
  settings: Settings['million'],
  rig: Rig,
): Promise<Data> {
  const { keys, warmUpMs, burstMs } = settings;
  const ofBoth = async <Result>(
    of: (cluster: Cluster) => Result | Promise<Result>,
  ): Promise<[Result, Result]> => [await of(quorate), await of(etcd)];
  const turn =
    (cluster: Cluster, workload: Load['workload'], durationMs = burstMs) =>
    () =>
      burst(cluster, rig, { workload, clients: 64, keys, warmUpMs: 0, durationMs });

  const [ourElections, theirElections] = await ofBoth((cluster) => cluster.countElections());
  const loadSeconds = await ofBoth((cluster) => secondsToLoad(cluster, keys));
  tell('  YCSB-A');
  await ofBoth((cluster) => turn(cluster, 'grpc', warmUpMs)());
  const rounds = await alternate(settings.rounds, {
    line: turn(quorate, 'line'),
    etcd: turn(etcd, 'grpc'),
    grpc: turn(quorate, 'grpc'),
  });
  const range = await rangeOverAll(quorate);
  const elections: Pair = [await ourElections(), await theirElections()];
  const peakBytes = await ofBoth((cluster) =>
    Math.max(...cluster.seats.map((seat) => cluster.residentBytes(seat, 'VmHWM'))),
  );
  // Each restarts with the machine to itself.
  await ofBoth((cluster) => cluster.kill());
  const restartSeconds = await ofBoth(secondsToRestart);
  return { loadSeconds, rounds, range, elections, peakBytes, restartSeconds };
}

export const million: Experiment<Settings['million'], Data> = {
  title: 'Many keys',
  needs: ['etcd', 'go'],

  run: (settings, rig) =>
    withCluster({ ...SUBJECT, system: 'quorate' }, rig, (quorate) =>
      withCluster({ ...SUBJECT, system: 'etcd' }, rig, (etcd) =>
        trial(quorate, etcd, settings, rig),
      ),
    ),

  report({ loadSeconds, rounds, range, elections, peakBytes, restartSeconds }, { keys, burstMs }) {
    const once = (title: string, [ours, theirs]: Pair, write: (value: number) => string) => [
      title,
      write(ours),
      write(theirs),
      (ours / theirs).toFixed(2),
      'measured once',
    ];
    const seconds = (value: number): string => value.toFixed(1);
    const throughput = (ours: 'line' | 'grpc') =>
      cellsOf(compare(rounds, [ours, 'etcd'], throughputOf));
    return {
      blocks: [
        `Three durable peers and ${count(keys)} keys; ${rounds.length} rounds of ${burstMs / 1000} s bursts. Requests that failed: ${count(failuresIn(rounds))}. Elections: ${elections[0]} in Quorate, ${elections[1]} in etcd.`,
        [
          ['Case', 'Quorate', 'etcd', 'Ratio', 'Range over the rounds'],
          ['gRPC, YCSB-A, 64 clients, op/s', ...throughput('grpc')],
          ['Line protocol, YCSB-A, 64 clients, op/s', ...throughput('line')],
          once('Time to load, s', loadSeconds, seconds),
          once('Largest resident memory, MiB', peakBytes, (bytes) => count(inMiB(bytes))),
          once('From restarting all the peers to serving, s', restartSeconds, seconds),
        ],
        `A range over everything gave ${count(range.keys)} keys in ${seconds(range.seconds)} s through Quorate's client.`,
      ],
    };
  },
};
