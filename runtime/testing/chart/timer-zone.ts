/**
 * What is known of when pending timers are due, as a zone of timed automata: a bound on the
 * difference of each pair of times. Any time may pass between two steps, since a cluster may be down
 * for any time. But timers fire in the order in which they are due, so not every one can be next.
 */

/** `[a][b]` is the most by which time a can follow time b. Time 0 is now, and then come the timers. */
export type Zone = readonly (readonly number[])[];

export const NO_TIMERS: Zone = [[0]];

function bound(zone: Zone, a: number, b: number): number {
  return zone[a]?.[b] as number;
}

/** Adds a last timer, which is set now. */
export function withTimer(zone: Zone, delayMs: number): Zone {
  const own = [...(zone[0] as readonly number[]).map((most) => most + delayMs), 0];
  return [...zone.map((row) => [...row, (row[0] as number) - delayMs]), own];
}

/** Timers are counted from 0, in the order in which they were set. */
export function keeping(zone: Zone, timers: readonly number[]): Zone {
  const kept = [0, ...timers.map((timer) => timer + 1)];
  return kept.map((a) => kept.map((b) => bound(zone, a, b)));
}

export function later(zone: Zone): Zone {
  return zone.map((row, a) => (a === 0 ? row.map((_, b) => (b === 0 ? 0 : Infinity)) : row));
}

/** The zone in which this timer is due and first, if there is one. Of two due together, the older is first. */
export function firing(zone: Zone, timer: number): Zone | undefined {
  const own = timer + 1;
  const limitOf = (other: number): number => (other > 0 && other < own ? -1 : 0);
  if (zone.some((_, other) => limitOf(other) + bound(zone, other, own) < 0)) return undefined;
  const fromOwn = zone.map((_, b) =>
    Math.min(...zone.map((_, other) => limitOf(other) + bound(zone, other, b))),
  );
  return zone.map((row, a) =>
    row.map((most, b) => Math.min(most, bound(zone, a, own) + (fromOwn[b] as number))),
  );
}

/** Whether all that can happen in `inner` can in `outer`. They are of the same timers. */
export function includes(outer: Zone, inner: Zone): boolean {
  return inner.every((row, a) => row.every((most, b) => most <= bound(outer, a, b)));
}
