import { uptime } from 'node:os';
import type { Clock } from '../../actors/host/ports.ts';
import { realClock } from './real-clock.ts';

/** Some systems give their uptime in whole seconds. */
const LEAST_SLEEP_MS = 2000;

/**
 * A monotonic clock that also counts the time for which the host was suspended. The wall clock
 * jumps both then and when it is set, and only the system's uptime tells the two apart.
 */
export function sleepCountingClock(): Clock {
  const uptimeLeadMs = (): number => uptime() * 1000 - performance.now();
  let wallLeadMs = Date.now() - performance.now();
  let lastUptimeLeadMs = uptimeLeadMs();
  let sleptMs = 0;
  return {
    ...realClock,
    now() {
      const nowMs = performance.now();
      const jumpMs = Date.now() - nowMs - wallLeadMs;
      if (Math.abs(jumpMs) < LEAST_SLEEP_MS) return nowMs + sleptMs;
      const gainMs = uptimeLeadMs() - lastUptimeLeadMs;
      if (gainMs > LEAST_SLEEP_MS / 2) sleptMs += Math.max(0, Math.min(jumpMs, gainMs));
      wallLeadMs += jumpMs;
      lastUptimeLeadMs += gainMs;
      return nowMs + sleptMs;
    },
  };
}
