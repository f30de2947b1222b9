/** Recording a figure only adds to plain numbers. prom-client has no part in it until a scrape. */
import { createRequire } from 'node:module';
import type { Metric } from 'prom-client';

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export type Labels = Readonly<Record<string, string | number>>;
/** The suffix is for the lines of a histogram. */
export type Sample = readonly [labels: Labels, value: number, suffix?: string];

export interface Family {
  readonly name: string;
  readonly help: string;
  /** By default a counter if the name ends in `_total`, and else a gauge. */
  readonly type?: 'histogram';
  /** Called at each scrape. */
  samples(): readonly Sample[];
}

export class Histogram {
  /** Upper bounds in rising order, the last of them infinite. */
  readonly #bounds: readonly number[];
  /** Each value is counted in one bucket only. */
  readonly #counts: Float64Array;
  count = 0;
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.#bounds = [...bounds, Infinity];
    this.#counts = new Float64Array(this.#bounds.length);
  }

  observe(value: number): void {
    let at = 0;
    while (value > (this.#bounds[at] as number)) at++;
    (this.#counts[at] as number)++;
    this.count++;
    this.sum += value;
  }

  /** Each bound, with how many values were no greater. */
  buckets(): [bound: number, count: number][] {
    let count = 0;
    return this.#bounds.map((bound, at) => {
      count += this.#counts[at] as number;
      return [bound, count];
    });
  }

  samples(labels: Labels = {}): Sample[] {
    const buckets = this.buckets().map(
      ([bound, count]): Sample => [
        { ...labels, le: bound < Infinity ? bound : '+Inf' },
        count,
        '_bucket',
      ],
    );
    return [...buckets, [labels, this.sum, '_sum'], [labels, this.count, '_count']];
  }
}

export function histogramFamily(name: string, help: string, histogram: Histogram): Family {
  return { name, help, type: 'histogram', samples: () => histogram.samples() };
}

export function renderFamilies(families: readonly Family[]): Promise<string> {
  // It is slow to load. A failed import would be remembered, as when descriptors had run out.
  const { Registry }: typeof import('prom-client') = createRequire(import.meta.url)('prom-client');
  const registry = new Registry();
  for (const { name, help, samples, ...family } of families) {
    const type = family.type ?? (name.endsWith('_total') ? 'counter' : 'gauge');
    const values = samples().map(([labels, value, suffix = '']) => ({
      metricName: name + suffix,
      labels,
      value,
    }));
    registry.registerMetric({
      name,
      get: () => ({ name, help, type, values }),
    } as unknown as Metric);
  }
  return registry.metrics();
}
