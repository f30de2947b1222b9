/** Puts load on a cluster. */
import { runBench } from '../../runtime/bench/bench.ts';
import type { Dial } from '../../runtime/bench/client.ts';
import { dialLibrary } from '../../runtime/bench/library.ts';
import { connectLine } from '../../runtime/bench/line.ts';
import { tell } from '../../runtime/cli/terminal.ts';
import { connect, type KeyValue } from '../../runtime/index.ts';
import type { Cluster, Subject } from './cluster.ts';
import { runDriver } from './driver.ts';
import type { Load, Measurement, Protocol, Rig } from './experiment.ts';
import { count, percent } from './figures.ts';
import { Grpc, putAll } from './grpc.ts';

const PROTOCOL_NAMES = { line: 'line protocol', grpc: 'gRPC', native: 'own client' };

export function labelOf({ system, durability }: Omit<Subject, 'size'>, protocol: Protocol): string {
  const inMemory = system === 'etcd' ? 'RAM disk' : 'memory';
  const where = durability === 'disk' ? 'durable' : inMemory;
  return `${system === 'etcd' ? 'etcd' : 'Quorate'}, ${PROTOCOL_NAMES[protocol]}, ${where}`;
}

/** etcd's default limit on a transaction. */
const PUTS_PER_TRANSACTION = 128;
const TRANSACTIONS_IN_FLIGHT = 8;
const TRANSACTION_TIMEOUT_MS = 10_000;
/** Our client opens its session with its first write, whereas the driver is set up beforehand. */
const SESSION_MS = 200;

/** Writes every key, in transactions. */
export async function preload(cluster: Cluster, keys: number): Promise<void> {
  const grpc = new Grpc();
  let leader = await cluster.leader();
  let next = 0;
  const write = async () => {
    while (next < keys) {
      const first = next;
      next = Math.min(keys, first + PUTS_PER_TRANSACTION);
      const request = putAll(first, next);
      await cluster.until(async () => {
        const endpoint = cluster.endpoint(leader);
        if (!(await grpc.call(endpoint, 'Txn', request, TRANSACTION_TIMEOUT_MS))) return true;
        leader = await cluster.leader();
      });
    }
  };
  const writers = Array.from({ length: TRANSACTIONS_IN_FLIGHT }, write);
  await Promise.all(writers).finally(() => grpc.close());
}

/** By the driver, but for our own client. */
export async function generate(cluster: Cluster, rig: Rig, load: Load): Promise<Measurement> {
  const isOurs = load.workload === 'line' || load.workload === 'native';
  const workload = isOurs && cluster.subject.system === 'etcd' ? 'grpc' : load.workload;
  if (workload === 'native') {
    const warmUpMs = Math.max(load.warmUpMs, SESSION_MS);
    return generateHere(cluster, { ...load, workload, warmUpMs });
  }
  if (!rig.driver) throw new Error('the experiment has not asked for the driver');
  return runDriver(rig.driver, await leaderOf(cluster), { ...load, workload });
}

/** By the closed loop of `quorate bench`, which follows the leader and counts each second. */
export async function generateHere(
  cluster: Cluster,
  load: Load & { readonly workload: Protocol },
): Promise<Measurement & { readonly perSecond: readonly number[] }> {
  const grpc = new Grpc();
  const db = load.workload === 'native' ? await connectToLeader(cluster) : undefined;
  const dial: Dial = async () => {
    const leader = await leaderOf(cluster);
    return load.workload === 'line' ? connectLine(leader) : grpc.connect(leader);
  };
  let cpuBefore: NodeJS.CpuUsage | undefined;
  let startMs = 0;
  try {
    const { opsPerSecond, latencyMs, failures, lastFailure, perSecond } = await runBench({
      ...load,
      dial: db ? dialLibrary(db) : dial,
      load: false,
      onProgress({ phase }) {
        if (phase !== 'measure' || cpuBefore) return;
        [cpuBefore, startMs] = [process.cpuUsage(), performance.now()];
        load.onStart?.();
      },
    });
    const { user, system } = process.cpuUsage(cpuBefore);
    const generatorCores = (user + system) / 1000 / (performance.now() - startMs);
    load.onEnd?.();
    const { p50: p50Ms, p99: p99Ms } = latencyMs;
    return { opsPerSecond, p50Ms, p99Ms, failures, lastFailure, perSecond, generatorCores };
  } finally {
    grpc.close();
    await db?.close();
  }
}

/** Prints a line of progress. */
export function tellOf(
  { subject }: Cluster,
  protocol: Protocol,
  clients: number,
  result: Measurement,
): void {
  const what = [labelOf(subject, protocol), `${subject.size} peers`, ...(subject.flags ?? [])];
  const failed = result.failures > 0 ? `, ${count(result.failures)} failed` : '';
  tell(
    `  ${what.join(', ')}, ${clients} in flight: ${count(result.opsPerSecond)} op/s, p99 ${result.p99Ms} ms, generator ${percent(result.generatorCores)} of a core${failed}`,
  );
}

async function leaderOf(cluster: Cluster): Promise<string> {
  return cluster.endpoint(await cluster.leader());
}

export async function connectToLeader(cluster: Cluster): Promise<KeyValue> {
  return connect(await leaderOf(cluster));
}
