/** Load that goes on while something else happens. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster } from './cluster.ts';
import { type Load, measure } from './load.ts';
import type { Point } from './plot.ts';

/** Calls `atSecond` at the start of each measured second, once the call before has ended. */
export async function measureOverTime(
  cluster: Cluster,
  load: Omit<Load, 'clients' | 'durationMs'>,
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
  const measuring = measure(cluster, { ...load, clients: 64, durationMs: 1000 * seconds, onStart });
  const [run] = await Promise.all([measuring, script]);
  return run;
}

export const THROUGHPUT_AXES = { x: 'Time (s)', y: 'Throughput (thousand op/s)' };

/** Each second's count is drawn at its middle. */
export function throughputPoints(perSecond: readonly number[]): Point[] {
  return perSecond.map((operations, second) => [second + 0.5, operations / 1000]);
}
