/** Load that goes on while something else happens. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster } from './cluster.ts';
import type { Load, Protocol } from './experiment.ts';
import { generateHere, tellOf } from './load.ts';
import type { Point } from './plot.ts';

const CLIENTS = 64;

/** Calls `atSecond` at the start of each measured second, once the call before has ended. */
export async function measureOverTime(
  cluster: Cluster,
  { protocol, keys, warmUpMs }: Pick<Load, 'keys' | 'warmUpMs'> & { protocol: Protocol },
  seconds: number,
  atSecond: (second: number) => Promise<void>,
) {
  let onStart = () => {};
  const script = new Promise<void>((resolve) => {
    onStart = resolve;
  }).then(async () => {
    const startMs = performance.now();
    for (let second = 0; second < seconds; second++) {
      await sleep(Math.max(0, startMs + 1000 * second - performance.now()));
      await atSecond(second);
    }
  });
  const load = { workload: protocol, clients: CLIENTS, keys, warmUpMs, onStart };
  const measuring = generateHere(cluster, { ...load, durationMs: 1000 * seconds });
  const [run] = await Promise.all([measuring.finally(() => cluster.checkAlive()), script]);
  tellOf(cluster, protocol, CLIENTS, run);
  return run;
}

export const THROUGHPUT_AXES = { x: 'Time (s)', y: 'Throughput (thousand op/s)' };

/** Each second's count is drawn at its middle. */
export function throughputPoints(perSecond: readonly number[]): Point[] {
  return perSecond.map((operations, second) => [second + 0.5, operations / 1000]);
}
