/** An instance's events as the page knows them, from whichever peers have answered. */
import type { PastEvent } from './machine-wire.ts';

const MAX_KEPT = 200;

/** A peer that has restarted knows only the later ones, and one that lags only the earlier. */
export function mergedEvents(
  known: readonly PastEvent[],
  told: readonly PastEvent[],
  { run, step }: { readonly run: number; readonly step: number },
): PastEvent[] {
  const byId = new Map([...known, ...told].map((event) => [event.id, event]));
  return [...byId.values()]
    .filter((event) => event.run === run && event.step <= step)
    .sort(
      (a, b) => a.step - b.step || Number(a.isIgnored) - Number(b.isIgnored) || a.timeMs - b.timeMs,
    )
    .slice(-MAX_KEPT);
}
