/** Structured logs: one JSON object a line, on standard error. */
import { writeSync } from 'node:fs';
import { type Bindings, type Logger, pino, stdTimeFunctions } from 'pino';
import type { Settings } from './settings/settings.ts';

export type { Logger };

const STDERR = 2;

/** How long a line waits for room in a full pipe before it is dropped. */
const MAX_WAIT_MS = 20;

/** Each thread makes its own. Lines are written at once, so the last ones survive a crash. */
export function createLogger(
  settings: Pick<Settings, 'id' | 'logLevel'>,
  bindings: Bindings = {},
): Logger {
  return pino(
    {
      level: settings.logLevel,
      base: { peer: settings.id, ...bindings },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));
let stalled = false;

/**
 * A worker's `process.stderr` goes through the main thread, and pino's own destination throws or
 * retries for ever when the reader is gone or slow. A peer should outlast whatever reads its log.
 */
function write(line: string): void {
  let rest = Buffer.from(line);
  for (let waitedMs = 0; rest.length > 0; ) {
    try {
      rest = rest.subarray(writeSync(STDERR, rest));
      stalled = false;
    } catch (error) {
      stalled ||= (error as NodeJS.ErrnoException).code !== 'EAGAIN' || waitedMs++ >= MAX_WAIT_MS;
      if (stalled) return;
      Atomics.wait(sleeper, 0, 0, 1);
    }
  }
}
