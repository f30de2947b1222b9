/** Structured logs: one JSON object a line, on standard error. */
import { writeSync } from 'node:fs';
import type { Settings } from './settings/settings.ts';

const LEVELS = ['debug', 'info', 'warn', 'error', 'fatal'] as const;
type Level = (typeof LEVELS)[number];

interface LogMethod {
  (message: string): void;
  (fields: object, message: string): void;
}
export type Logger = Readonly<Record<Level, LogMethod>>;

const STDERR = 2;

/** How long a line waits for room in a full pipe before it is dropped. */
const MAX_WAIT_MS = 20;

/** Each thread makes its own. Lines are written at once, so the last ones survive a crash. */
export function createLogger(
  { id, logLevel }: Pick<Settings, 'id' | 'logLevel'>,
  bindings: object = {},
): Logger {
  const least = logLevel === 'silent' ? LEVELS.length : LEVELS.indexOf(logLevel);
  return loggerOf((level, fields, msg) => {
    if (LEVELS.indexOf(level) < least) return;
    const head = { level, time: new Date().toISOString(), peer: id, ...bindings };
    write(`${formatLine(head, fields, msg)}\n`);
  });
}

/** The same logger, with each line's fields passed through `rewrite`. */
export function rewriting(logger: Logger, rewrite: (fields: object) => object): Logger {
  return loggerOf((level, fields, message) => logger[level](rewrite(fields), message));
}

function loggerOf(log: (level: Level, fields: object, message: string) => void): Logger {
  const at =
    (level: Level): LogMethod =>
    (first: object | string, message = '') =>
      typeof first === 'string' ? log(level, {}, first) : log(level, first, message as string);
  return Object.fromEntries(LEVELS.map((level) => [level, at(level)])) as Logger;
}

/** Never throws: a line is often the last word on a failure. */
function formatLine(head: object, fields: object, msg: string): string {
  try {
    return JSON.stringify({ ...head, ...fields, msg }, plain);
  } catch (error) {
    return JSON.stringify({ ...head, unloggable: String(error), msg });
  }
}

function plain(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (!(value instanceof Error)) return value;
  const { message, stack, cause } = value;
  return { ...value, type: value.constructor.name, message, stack, cause };
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));
let stalled = false;

/**
 * A worker's `process.stderr` goes through the main thread. And a peer should outlast whatever
 * reads its log, so a reader that is gone or slow only loses lines.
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
