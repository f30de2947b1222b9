/** Throughput and latency over the last minute. */
import type { Rates, Second } from '../view/rates.ts';
import { byId, html, show, svg } from './dom.ts';
import type { Scene } from './scene.ts';

const SHOWN_SECONDS = 60;

type Read = (second: Second) => number | undefined;

export function showRates({ timeMs, hello }: Scene, rates: Rates): void {
  byId('rates').hidden = hello.mode === 'trace';
  const first = Math.floor(timeMs / 1000) - SHOWN_SECONDS - 1;
  const seconds = rates.through(timeMs).filter(({ second }) => second >= first);
  const { perSecond, meanMs, p99Ms } = seconds.at(-1) ?? {};
  const peakOf = (read: Read): number => Math.max(0, ...seconds.map((it) => read(it) ?? 0));
  const line = (read: Read, peak: number, name = ''): SVGElement => {
    let isJoined = false;
    const points = seconds.map((second) => {
      const value = read(second);
      const verb = isJoined ? 'L' : 'M';
      isJoined = value !== undefined;
      return isJoined ? `${verb}${second.second - first} ${1 - (value ?? 0) / (peak || 1)}h0` : '';
    });
    return svg('path', { class: name, d: points.join('') });
  };
  const figure = (name: string, now: string, note: string, ...lines: SVGElement[]): HTMLElement =>
    html(
      'figure',
      {
        title: `Requests answered by ${hello.mode === 'dev' ? 'any' : 'this'} peer, over the last minute`,
      },
      html('figcaption', {}, html('b', {}, name), ` ${now}`),
      html('small', { class: 'quiet' }, note),
      svg('svg', { viewBox: `0 -0.1 ${SHOWN_SECONDS} 1.1`, preserveAspectRatio: 'none' }, ...lines),
    );
  const busiest = peakOf((it) => it.perSecond);
  const slowest = peakOf((it) => it.p99Ms ?? it.meanMs);
  show(
    byId('figures'),
    figure(
      'Throughput',
      format(perSecond, '/s'),
      `peak ${format(busiest, '/s')} in a minute`,
      line((it) => it.perSecond, busiest),
    ),
    figure(
      'Latency',
      format(meanMs, ' ms'),
      p99Ms ? `99% within ${format(p99Ms, ' ms')}` : 'mean, and 99th percentile',
      line((it) => it.p99Ms, slowest, 'tail'),
      line((it) => it.meanMs, slowest),
    ),
  );
}

function format(figure: number | undefined, unit: string): string {
  if (figure === undefined) return '–';
  return figure.toLocaleString('en', { maximumFractionDigits: figure < 10 ? 1 : 0 }) + unit;
}
