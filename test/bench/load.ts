/** Puts YCSB-A on a cluster. Every protocol shares the closed loop of `quorate bench`. */
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { runBench } from '../../runtime/bench/bench.ts';
import type { Dial } from '../../runtime/bench/client.ts';
import { dialLibrary } from '../../runtime/bench/library.ts';
import { connectLine } from '../../runtime/bench/line.ts';
import { tell } from '../../runtime/cli/terminal.ts';
import { connect, type KeyValue } from '../../runtime/index.ts';
import type { Cluster, Subject } from './cluster.ts';
import { count, percent } from './figures.ts';
import { Grpc, putAll } from './grpc.ts';

export type Protocol = 'line' | 'grpc' | 'native';
export const PROTOCOL_NAMES = { line: 'line protocol', grpc: 'gRPC', native: 'own client' };

export function labelOf({ system, durability }: Omit<Subject, 'size'>, protocol: Protocol): string {
  const inMemory = system === 'etcd' ? 'RAM disk' : 'memory';
  const where = durability === 'disk' ? 'durable' : inMemory;
  return `${system === 'etcd' ? 'etcd' : 'Quorate'}, ${PROTOCOL_NAMES[protocol]}, ${where}`;
}

export interface Load {
  readonly protocol: Protocol;
  readonly clients: number;
  readonly keys: number;
  readonly warmUpMs: number;
  readonly durationMs: number;
  /** An external driver, which is used unless the protocol is native. */
  readonly driver?: string;
  /** Called as the warm-up ends. */
  onStart?(): void;
}

export interface Measurement {
  readonly protocol: Protocol;
  readonly clients: number;
  readonly generator: 'built-in' | 'external';
  readonly opsPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly failures: number;
  readonly lastFailure?: string;
  readonly perSecond: readonly number[];
  /** The generator's CPU time over the time that passed. */
  readonly generatorCores: number;
}

type Server = Pick<Cluster, 'endpoints' | 'leader'>;

/** etcd's default limit on a transaction. */
const PUTS_PER_TRANSACTION = 128;
const TRANSACTIONS_IN_FLIGHT = 8;
const TRANSACTION_TIMEOUT_MS = 10_000;
const MAX_DRIVER_LOAD_MS = 30 * 60_000;
/** The unit of times in /proc. */
const TICK_MS = 10;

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

/** Measures, and prints a line of progress. */
export async function measure(cluster: Cluster, load: Load): Promise<Measurement> {
  const result = await generate(cluster, load).finally(() => cluster.checkAlive());
  const { size, flags = [] } = cluster.subject;
  const what = [labelOf(cluster.subject, load.protocol), `${size} peers`, ...flags].join(', ');
  const failed = result.failures > 0 ? `, ${count(result.failures)} failed` : '';
  tell(
    `  ${what}, ${load.clients} in flight: ${count(result.opsPerSecond)} op/s, p99 ${result.p99Ms} ms, generator ${percent(result.generatorCores)} of a core${failed}`,
  );
  return result;
}

export async function generate(server: Server, load: Load): Promise<Measurement> {
  const { protocol, clients, driver } = load;
  const isExternal = driver !== undefined && protocol !== 'native';
  const figures = await (isExternal ? runDriver(driver, server, load) : runOwn(server, load));
  return { protocol, clients, generator: isExternal ? 'external' : 'built-in', ...figures };
}

async function runOwn(server: Server, load: Load) {
  const grpc = new Grpc();
  const db = load.protocol === 'native' ? await connectToLeader(server) : undefined;
  const dial: Dial = async () => {
    const leader = await leaderOf(server);
    return load.protocol === 'line' ? connectLine(leader) : grpc.connect(leader);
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
    const { p50: p50Ms, p99: p99Ms } = latencyMs;
    return { opsPerSecond, p50Ms, p99Ms, failures, lastFailure, perSecond, generatorCores };
  } finally {
    grpc.close();
    await db?.close();
  }
}

async function leaderOf(server: Server): Promise<string> {
  return server.endpoints[await server.leader()] as string;
}

export async function connectToLeader(server: Server): Promise<KeyValue> {
  return connect(await leaderOf(server));
}

async function runDriver(driver: string, server: Server, load: Load) {
  const isLine = load.protocol === 'line';
  const flags = {
    proto: isLine ? 'line' : 'etcd',
    endpoints: isLine ? server.endpoints : await leaderOf(server),
    clients: load.clients,
    keys: load.keys,
    warm: load.warmUpMs / 1000,
    secs: load.durationMs / 1000,
  };
  const args = Object.entries(flags).flatMap(([name, value]) => [`-${name}`, String(value)]);
  const timeout = MAX_DRIVER_LOAD_MS + load.warmUpMs + load.durationMs;
  const [cpuBeforeMs, startMs] = [childrenCpuMs(), performance.now()];
  const { stdout } = await promisify(execFile)(driver, args, { timeout }).catch((error) => {
    throw new Error(`the driver failed: ${error.message}${error.stdout}`);
  });
  const generatorCores = (childrenCpuMs() - cpuBeforeMs) / (performance.now() - startMs);
  return { ...parseDriverOutput(stdout), generatorCores };
}

export function parseDriverOutput(text: string) {
  try {
    const { ops, p50, p99, failures, perSecond } = JSON.parse(text);
    if ([ops, p50, p99, failures, ...perSecond].every(Number.isFinite)) {
      return { opsPerSecond: ops, p50Ms: p50, p99Ms: p99, failures, perSecond };
    }
  } catch {
    // It is reported below.
  }
  throw new Error(`the driver did not print the JSON that --help describes: ${text.slice(0, 200)}`);
}

/** Of the children that have ended. */
function childrenCpuMs(): number {
  const stat = readFileSync('/proc/self/stat', 'utf8');
  const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(14);
  return (Number(user) + Number(system)) * TICK_MS;
}
