/** Throughput and latency for each recent second, from the peers' running totals. */
import { FRAME_MS, type Step, type Traffic } from './wire.ts';

const KEPT_SECONDS = 120;
/** Peers report their totals once a second, so anything more recent may lack one of them. */
const SETTLED_MS = 1000 + FRAME_MS;

export interface Second {
  /** On the steps' clock. */
  readonly second: number;
  readonly perSecond: number;
  readonly meanMs: number | undefined;
  /** The upper bound of the histogram's bucket that holds the 99th percentile. */
  readonly p99Ms: number | undefined;
}

/** What one peer did between two of its reports. */
interface Span extends Traffic {
  readonly seat: number;
  readonly fromMs: number;
  readonly toMs: number;
}

export class Rates {
  readonly #latest = new Map<number, { timeMs: number; traffic: Traffic }>();
  #spans: Span[] = [];

  add({ seat = 0, timeMs, facts }: Step): void {
    if (facts?.isDown) this.#latest.delete(seat);
    const traffic = facts?.traffic;
    if (!traffic) return;
    const before = this.#latest.get(seat);
    this.#latest.set(seat, { timeMs, traffic });
    if (!before || traffic.requests < before.traffic.requests) return;
    this.#spans = this.#spans.filter(({ toMs }) => toMs > timeMs - 1000 * KEPT_SECONDS);
    this.#spans.push({
      seat,
      fromMs: before.timeMs,
      toMs: timeMs,
      requests: traffic.requests - before.traffic.requests,
      totalMs: traffic.totalMs - before.traffic.totalMs,
      within: traffic.within.map(([ms, count], at) => [
        ms,
        count - (before.traffic.within[at]?.[1] ?? 0),
      ]),
    });
  }

  /** Each second is the sum of the spans that hold its start. */
  through(timeMs: number): Second[] {
    const bySecond = new Map<number, Span[]>();
    for (const span of this.#spans) {
      const first = Math.ceil(Math.max(span.fromMs / 1000, span.toMs / 1000 - KEPT_SECONDS));
      for (let second = first; 1000 * second < Math.min(span.toMs, timeMs - SETTLED_MS); second++) {
        bySecond.set(second, [...(bySecond.get(second) ?? []), span]);
      }
    }
    return [...bySecond]
      .sort(([a], [b]) => a - b)
      .map(([second, spans]) => secondOf(second, spans));
  }
}

function secondOf(second: number, spans: readonly Span[]): Second {
  const sum = (read: (span: Span) => number): number =>
    spans.reduce((total, span) => total + read(span), 0);
  const requests = sum((span) => span.requests);
  const perSecond = sum((span) => (1000 * span.requests) / (span.toMs - span.fromMs));
  if (requests === 0) return { second, perSecond, meanMs: undefined, p99Ms: undefined };
  const bounds = spans[0]?.within.map(([ms]) => ms) ?? [];
  const p99Ms = bounds.find((_, at) => sum((span) => span.within[at]?.[1] ?? 0) >= 0.99 * requests);
  return { second, perSecond, meanMs: sum((span) => span.totalMs) / requests, p99Ms };
}
