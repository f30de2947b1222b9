/** Runs YCSB-A against a cluster: load, warm-up, then measurement. */
import { createHistogram } from 'node:perf_hooks';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { BenchClient, type Dial, type Script } from './client.ts';
import { type Operation, zipfian } from './workload.ts';

export interface BenchOptions {
  readonly dial: Dial;
  readonly clients: number;
  readonly keys: number;
  readonly warmUpMs: number;
  readonly durationMs: number;
  /** False if an earlier run has written these keys. */
  readonly load?: boolean;
  /** Called as each phase begins, and then once a second. */
  readonly onProgress?: (progress: Progress) => void;
}

export interface Progress {
  readonly phase: 'load' | 'warm-up' | 'measure';
  readonly elapsedMs: number;
  /** From 0 to 1. */
  readonly fraction: number;
  /** Since the last report. */
  readonly opsPerSecond: number;
  readonly failures: number;
}

export interface BenchResult {
  readonly version: 1;
  readonly clients: number;
  readonly keys: number;
  readonly durationMs: number;
  readonly operations: number;
  readonly opsPerSecond: number;
  /** Of the operations that succeeded. */
  readonly latencyMs: Readonly<Record<'mean' | 'p50' | 'p90' | 'p99' | 'p999' | 'max', number>>;
  /** Requests that got no answer or a wrong one, and attempts to reach a leader that failed. */
  readonly failures: number;
  readonly lastFailure?: string;
  /** Operations completed in each second of the measurement. */
  readonly perSecond: readonly number[];
}

const LOAD_CLIENTS = 64;
/** The load is given up after this long without a single write. */
const MAX_STALL_MS = 10_000;
const WATCH_MS = 100;

export async function runBench(options: BenchOptions): Promise<BenchResult> {
  if (options.load !== false) await load(options);
  const { keys, warmUpMs, durationMs } = options;
  const drawRank = zipfian(keys);
  const next = (): Operation => ({ rank: drawRank(Math.random()), isWrite: Math.random() < 0.5 });
  const latenciesUs = createHistogram();
  const perSecond = new Array<number>(Math.ceil(durationMs / 1000)).fill(0);
  const clients = createClients(options.dial, options.clients);
  let tally: Tally;
  try {
    await runPhase(clients, options, { name: 'warm-up', durationMs: warmUpMs, next });
    tally = await runPhase(clients, options, {
      name: 'measure',
      durationMs,
      next,
      record(latencyMs, atMs) {
        latenciesUs.record(Math.max(1, Math.round(latencyMs * 1000)));
        const second = Math.floor(atMs / 1000);
        perSecond[second] = (perSecond[second] ?? 0) + 1;
      },
    });
  } finally {
    for (const client of clients) client.close();
  }
  const { operations, failures, lastFailure } = tally;
  if (operations === 0) throw new OperatorError(`no operation succeeded: ${lastFailure}`);
  const inMs = (us: number): number => Math.round(us) / 1000;
  const percentile = (rank: number): number => inMs(latenciesUs.percentile(rank));
  return {
    version: 1,
    clients: options.clients,
    keys,
    durationMs,
    operations,
    opsPerSecond: Math.round((operations * 1000) / durationMs),
    latencyMs: {
      mean: inMs(latenciesUs.mean),
      p50: percentile(50),
      p90: percentile(90),
      p99: percentile(99),
      p999: percentile(99.9),
      max: percentile(100),
    },
    failures,
    lastFailure: failures > 0 ? lastFailure : undefined,
    perSecond,
  };
}

async function load(options: BenchOptions): Promise<void> {
  const { keys } = options;
  const clients = createClients(options.dial, Math.min(LOAD_CLIENTS, keys));
  // Every write of a key has the same value, so one whose outcome is unknown can be repeated.
  const again: Operation[] = [];
  let rank = 0;
  const { operations, lastFailure } = await runPhase(clients, options, {
    name: 'load',
    operations: keys,
    next: () => again.pop() ?? (rank < keys ? { rank: rank++, isWrite: true } : undefined),
    retry: (operation) => again.push(operation),
  });
  for (const client of clients) client.close();
  if (operations < keys) {
    throw new OperatorError(`the load stalled at ${operations} of ${keys} keys: ${lastFailure}`);
  }
}

function createClients(dial: Dial, count: number): BenchClient[] {
  return Array.from({ length: count }, () => new BenchClient(dial));
}

/** It lasts for a time or for a number of operations. */
interface Phase {
  readonly name: Progress['phase'];
  readonly durationMs?: number;
  readonly operations?: number;
  next(): Operation | undefined;
  record?(latencyMs: number, atMs: number): void;
  retry?(operation: Operation): void;
}

interface Tally {
  operations: number;
  failures: number;
  lastFailure: string;
}

async function runPhase(
  clients: readonly BenchClient[],
  { onProgress }: BenchOptions,
  phase: Phase,
): Promise<Tally> {
  const tally: Tally = { operations: 0, failures: 0, lastFailure: 'no answer came in time' };
  if (phase.durationMs === 0) return tally;
  const startMs = performance.now();
  const elapsedMs = (): number => performance.now() - startMs;
  let endMs = phase.durationMs ?? MAX_STALL_MS;
  let isOver = false;
  const script: Script = {
    isOver: () => isOver,
    next: () => (isOver ? undefined : phase.next()),
    succeeded(latencyMs) {
      const atMs = elapsedMs();
      if (phase.durationMs === undefined) endMs = atMs + MAX_STALL_MS;
      isOver ||= atMs >= endMs;
      if (isOver) return;
      tally.operations++;
      phase.record?.(latencyMs, atMs);
      isOver = tally.operations === phase.operations;
    },
    failed(reason, operation) {
      if (isOver) return;
      tally.failures++;
      tally.lastFailure = reason;
      if (operation !== undefined) phase.retry?.(operation);
    },
  };

  let reported = { atMs: 0, operations: 0 };
  const report = (atMs: number): void => {
    const { operations, failures } = tally;
    const sinceMs = Math.max(1, atMs - reported.atMs);
    const opsPerSecond = Math.round(((operations - reported.operations) * 1000) / sinceMs);
    const fraction = phase.operations ? operations / phase.operations : Math.min(1, atMs / endMs);
    reported = { atMs, operations };
    onProgress?.({ phase: phase.name, elapsedMs: atMs, fraction, opsPerSecond, failures });
  };
  report(0);
  const watch = setInterval(() => {
    const atMs = elapsedMs();
    isOver ||= atMs >= endMs;
    for (const client of clients) client.checkTimeout(startMs + atMs);
    if (!isOver && Math.floor(atMs / 1000) > Math.floor(reported.atMs / 1000)) report(atMs);
  }, WATCH_MS);
  await Promise.all(clients.map((client) => client.run(script)));
  clearInterval(watch);
  return tally;
}
