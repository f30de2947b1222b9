/** Prometheus's text format, version 0.0.4. Recording a figure only adds to plain numbers. */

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
      ([bound, count]): Sample => [{ ...labels, le: formatNumber(bound) }, count, '_bucket'],
    );
    return [...buckets, [labels, this.sum, '_sum'], [labels, this.count, '_count']];
  }
}

export function histogramFamily(name: string, help: string, histogram: Histogram): Family {
  return { name, help, type: 'histogram', samples: () => histogram.samples() };
}

export function renderFamily({ name, help, type, samples }: Family): string {
  const kind = type ?? (name.endsWith('_total') ? 'counter' : 'gauge');
  const lines = samples().map(
    ([labels, value, suffix = '']) =>
      `${name}${suffix}${formatLabels(labels)} ${formatNumber(value)}\n`,
  );
  return `# HELP ${name} ${help}\n# TYPE ${name} ${kind}\n${lines.join('')}`;
}

function formatLabels(labels: Labels): string {
  const pairs = Object.entries(labels).map(([name, value]) => {
    const escaped = String(value).replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
    return `${name}="${escaped}"`;
  });
  return pairs.length === 0 ? '' : `{${pairs.join(',')}}`;
}

function formatNumber(value: number): string {
  return String(value)
    .replace(/^Infinity/, '+Inf')
    .replace('-Infinity', '-Inf');
}
