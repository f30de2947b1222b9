/** Runs many seeds in parallel, and adds up their reports. */
import { Piscina } from 'piscina';
import { MARKS, noCounts } from './checkers/coverage.ts';
import type { Report } from './simulate.ts';

/** A bug that fails every seed is no clearer for being shown thousands of times. */
const MAX_FAILURES = 10;

export class Totals {
  seeds = 0;
  steps = 0;
  virtualMs = 0;
  slowestRecoveryMs = 0;
  readonly counts = noCounts();
  /** How many seeds reached each mark. */
  readonly reached = noCounts();
  readonly failures: Report[] = [];

  add(report: Report): void {
    this.seeds++;
    this.steps += report.steps;
    this.virtualMs += report.virtualMs;
    this.slowestRecoveryMs = Math.max(this.slowestRecoveryMs, report.recoveryMs);
    for (const mark of MARKS) {
      this.counts[mark] += report.counts[mark];
      if (report.counts[mark] > 0) this.reached[mark]++;
    }
    if (report.violation) this.failures.push(report);
  }
}

export interface SweepOptions {
  /** Both ends are included. */
  readonly first: number;
  readonly last: number;
  readonly threads: number;
  readonly onReport?: (report: Report, totals: Totals) => void;
}

/** Stops early once MAX_FAILURES seeds have failed. */
export async function sweep({ first, last, threads, onReport }: SweepOptions): Promise<Totals> {
  const pool = new Piscina<number, Report>({
    filename: new URL('./sweep-worker.js', import.meta.url).href,
    minThreads: 0,
    maxThreads: threads,
    idleTimeout: Infinity,
    // Nearly all that a run allocates dies with it, so a large nursery saves much collecting.
    resourceLimits: { maxYoungGenerationSizeMb: 192 },
  });
  const totals = new Totals();
  let next = first;
  const work = async (): Promise<void> => {
    while (next <= last && totals.failures.length < MAX_FAILURES) {
      const seed = next++;
      const report = await pool.run(seed).catch((cause) => {
        throw new Error(`the thread that ran seed ${seed} has died: ${cause}`, { cause });
      });
      totals.add(report);
      onReport?.(report, totals);
    }
  };
  try {
    await Promise.all(Array.from({ length: threads }, work));
  } finally {
    await pool.destroy();
  }
  return totals;
}
